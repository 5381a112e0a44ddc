"""From a mesh file to candidate contacts and a centre of mass. Internal."""
