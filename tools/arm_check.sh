#!/usr/bin/env bash
# Cross-builds the kernels for aarch64, and runs the library's tests on them under qemu.
# Arguments go to pytest. It needs Debian or Ubuntu but no root, and writes only to build/arm.
set -euo pipefail
cd "$(dirname "$0")/.."
unset PYTHONPATH AMENT_PREFIX_PATH LD_LIBRARY_PATH
here=$PWD/build/arm root=$PWD/build/arm/root
compiler=aarch64-linux-gnu-g++

for tool in $compiler qemu-aarch64-static apt-get; do
    command -v $tool >/dev/null || {
        echo "error: $tool is missing: sudo apt install g++-aarch64-linux-gnu qemu-user-static" >&2
        exit 1
    }
done

# The distribution's own arm64 Python, unpacked by an apt whose state is apart from the system's.
if [[ ! -e $root/complete ]]; then
    echo "Fetching Python for arm64"
    mkdir -p "$here"/apt/{lists,archives}/partial "$root"
    touch "$here/apt/status"
    apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
        -o "APT::Sandbox::User=$(id -un)" -o "Dir::State=$here/apt" -o "Dir::Cache=$here/apt"
        -o "Dir::State::status=$here/apt/status")
    if grep -qs ^ID=ubuntu /etc/os-release; then # which keeps ARM on a server of its own
        suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
        echo "deb [signed-by=/usr/share/keyrings/ubuntu-archive-keyring.gpg]" \
            "http://ports.ubuntu.com/ubuntu-ports $suite main" >"$here/apt/sources.list"
        apt+=(-o "Dir::Etc::SourceList=$here/apt/sources.list" -o Dir::Etc::SourceParts=-)
    fi
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends python3 libpython3-dev libstdc++6
    for package in "$here"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
    [[ -e $root/lib ]] || ln -s usr/lib "$root/lib"
    touch "$root/complete"
fi
version=$(basename "$(readlink "$root/usr/bin/python3")")
version=${version#python}

# Python takes this script for its executable, so the tests' own subprocesses are emulated too.
# The processor is of a Jetson's kind. qemu's default has SME, which no Jetson has.
cat >"$root/usr/bin/python" <<SCRIPT
#!/bin/sh
exec qemu-aarch64-static -cpu cortex-a72 -L "$root" -0 "\$0" "$root/usr/bin/python3" -s "\$@"
SCRIPT
chmod +x "$root/usr/bin/python"

packages=$root/usr/lib/python3/dist-packages
if [[ ! -e $packages/complete ]]; then
    echo "Installing the aarch64 wheels"
    "${PYTHON:-python3}" -m pip install --quiet --upgrade --target "$packages" --only-binary :all: \
        --python-version "$version" --platform manylinux2014_aarch64 \
        --platform manylinux_2_28_aarch64 numpy scipy PyYAML pybind11 setuptools "pytest<9.1"
    touch "$packages/complete"
fi

# setup.py runs emulated, so that its flags are an ARM machine's. The compiler runs natively.
echo "Compiling the kernels"
CC=$compiler CXX=$compiler LDSHARED="$compiler -shared" LDCXXSHARED="$compiler -shared" \
    CGA_KERNEL_FLAGS="-Werror -idirafter $root/usr/include" \
    "$root/usr/bin/python" setup.py --quiet build_ext --build-lib "$here/lib" \
    --build-temp "$here/objects"

PYTHONPATH=$here/lib:$PWD OPENBLAS_NUM_THREADS=1 \
    exec "$root/usr/bin/python" -m pytest -p no:cacheprovider "$@"
