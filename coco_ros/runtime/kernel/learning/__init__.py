"""What training adds to a solve."""
