#!/usr/bin/env bash
# Build the ROS interfaces into a virtual environment, which then also serves as a ROS prefix.
set -eo pipefail
venv=$1
build=$venv/build/coco_ros

if ! grep -q AMENT_PREFIX_PATH "$venv/bin/activate"; then
  cat >>"$venv/bin/activate" <<'END'

# Let ROS find coco_ros and its interfaces.
export AMENT_PREFIX_PATH="$VIRTUAL_ENV${AMENT_PREFIX_PATH:+:$AMENT_PREFIX_PATH}"
export LD_LIBRARY_PATH="$VIRTUAL_ENV/lib${LD_LIBRARY_PATH:+:$LD_LIBRARY_PATH}"
END
fi
source "$venv/bin/activate"

# A system `ros2` runs on the system's Python, where our launch files would not find the checkout.
if ros2=$(command -v ros2) && [ "$ros2" != "$venv/bin/ros2" ]; then
  printf '#!/usr/bin/env bash\nexec %q %q "$@"\n' "$venv/bin/python" "$ros2" >"$venv/bin/ros2"
  chmod +x "$venv/bin/ros2"
fi

# The ROS wheels name include folders of the machine that built them, which CMake refuses.
for exports in "$venv"/share/*/cmake/export_*__rosidl_generator_pyExport.cmake; do
  [ ! -f "$exports" ] || sed -i -E 's|"[^"]*opt/python[^"]*"|""|' "$exports"
done

mkdir -p "$build"
{
  cmake -S "$(dirname "$0")/.." -B "$build" -DCOCO_ROS_EDITABLE=ON -DBUILD_TESTING=OFF \
    -DCMAKE_INSTALL_PREFIX="$venv" -DCMAKE_PREFIX_PATH="${AMENT_PREFIX_PATH//:/;}" \
    -DPython3_EXECUTABLE="$venv/bin/python" &&
    cmake --build "$build" --parallel "$(nproc)" &&
    cmake --install "$build"
} >"$build/log" 2>&1 || {
  tail -n 30 "$build/log" >&2
  echo "The interfaces did not build (they need a C++ compiler); the log is $build/log" >&2
  exit 1
}
