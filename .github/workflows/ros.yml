name: ROS 2

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  colcon:
    name: ${{ matrix.distro }} ${{ matrix.options }}
    runs-on: ubuntu-latest
    container: ros:${{ matrix.distro }}-ros-base
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy, kilted, lyrical]
        options: ["", --symlink-install]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/cga_registration

      - name: Install what package.xml declares
        run: |
          apt-get update
          rosdep update --rosdistro ${{ matrix.distro }}
          rosdep install --from-paths src --ignore-src --rosdistro ${{ matrix.distro }} -y

      - name: Build
        run: |
          source /opt/ros/${{ matrix.distro }}/setup.bash
          colcon build ${{ matrix.options }} --event-handlers console_direct+

      - name: Test
        run: |
          source install/setup.bash
          colcon test --return-code-on-test-failure --event-handlers console_direct+

      # colcon passes a run that collected or ran nothing.
      - name: Check that the suite ran
        run: python3 src/cga_registration/tools/count_tests.py build/cga_registration/pytest.xml

      - name: Run the demo
        run: |
          source install/setup.bash
          ros2 run cga_registration registration_demo
