cmake_minimum_required(VERSION 3.20)
project(coco_ros)

option(COCO_ROS_EDITABLE "Install the interfaces and link to the checkout for the rest" OFF)
set(COCO_ROS_PYTHON "" CACHE STRING "The Python that runs the nodes; empty for ROS's own")

find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(nav_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  action/FlyThrough.action
  action/FlyTo.action
  msg/Obstacle.msg
  msg/ObstacleArray.msg
  msg/PlanStatus.msg
  msg/TrackedObstacle.msg
  msg/TrackedObstacleArray.msg
  srv/PlanGrasp.srv
  DEPENDENCIES geometry_msgs nav_msgs std_msgs
)

if(NOT COCO_ROS_PYTHON)
  set(node_python "${Python3_EXECUTABLE}")
elseif(IS_ABSOLUTE "${COCO_ROS_PYTHON}" AND EXISTS "${COCO_ROS_PYTHON}"
    AND NOT COCO_ROS_PYTHON MATCHES " ")
  set(node_python "${COCO_ROS_PYTHON}")
else()
  message(FATAL_ERROR "COCO_ROS_PYTHON is '${COCO_ROS_PYTHON}'; give the absolute path, "
    "without spaces, of a virtual environment's bin/python")
endif()

function(install_executable name module destination)
  configure_file(cmake/executable.in executables/${name} @ONLY
    FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE
    GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/executables/${name} DESTINATION ${destination})
endfunction()

set(node_list coco_ros/nodes/__init__.py)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${node_list})
set(node_line "\"([a-z_]+)\": \"(coco_ros[a-z_.]+)\"")
file(STRINGS ${node_list} nodes REGEX "${node_line}")
foreach(node ${nodes})
  string(REGEX MATCH "${node_line}" node "${node}")
  install_executable(${CMAKE_MATCH_1} ${CMAKE_MATCH_2} lib/${PROJECT_NAME})
endforeach()
install_executable(plan_launch coco_ros.nodes.bringup.planning share/${PROJECT_NAME})

set(package_dir ${PYTHON_INSTALL_DIR}/${PROJECT_NAME})
if(COCO_ROS_EDITABLE)
  # The generated __init__.py would hide the checkout's.
  install(CODE "file(REMOVE \"${CMAKE_INSTALL_PREFIX}/${package_dir}/__init__.py\")")
  # `ros2 launch` does not look inside a linked folder, so each launch file is linked.
  install(DIRECTORY DESTINATION share/${PROJECT_NAME}/launch)
  file(GLOB launch_files RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} launch/*.launch.py)
  foreach(path config ${launch_files})
    install(CODE "file(CREATE_LINK \"${CMAKE_CURRENT_SOURCE_DIR}/${path}\"
      \"${CMAKE_INSTALL_PREFIX}/share/${PROJECT_NAME}/${path}\" SYMBOLIC)")
  endforeach()
else()
  # ament_python_install_package would clash with the package that rosidl generates.
  install(DIRECTORY coco_ros/ DESTINATION ${package_dir} PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY resource DESTINATION ${package_dir})
  install(DIRECTORY examples/gallery DESTINATION ${package_dir}/resource
    PATTERN __pycache__ EXCLUDE)
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
  install_executable(coco coco_ros.cli.main bin)
endif()

if(BUILD_TESTING)
  # The installed package, from outside and on ROS's own Python. `make test` runs the whole suite.
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(launch test/nodes/bringup/test_launch.py
    WORKING_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR} TIMEOUT 1800)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
