#!/usr/bin/env bash
# Builds the last commit into dist/. Then installs the wheel, the sdist and the git URL, each in a
# clean environment outside the checkout, and uses the commands and the node from there.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
for tool in git g++ cmake; do
    command -v $tool >/dev/null || { echo "error: missing system tool: $tool" >&2; exit 1; }
done
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

build() {
    git clone --quiet "$root" source
    "$python" -m venv builder
    "$root/tools/install" builder/bin/python build
    # This makes the wheel from the sdist.
    builder/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
    rm -rf source
    mkdir -p "$root/dist"
    cp dist/* "$root/dist"
}

use_commands() {
    env/bin/cga-registration simulate --out drive --scene room --scans 5 --beams 32
    env/bin/cga-registration evaluate drive/bag --model drive/map.pcd --reference /ground_truth \
        --fail-under 100% --out results
    env/bin/python - <<'PYTHON'
from cga_registration import save_cloud
from cga_registration.evaluation.simulation import Lidar, room

scene = room(0)
save_cloud("map.ply", scene.map())
save_cloud("scan.pcd", scene.scan(scene.random_poses(1, 0)[0], Lidar(), 0))
PYTHON
    env/bin/cga-registration align scan.pcd map.ply
}

use_node() {
    env/bin/python "$root/tools/ros_wheels.py" "${DISTRO:-jazzy}"
    ls env/share/cga_registration/{package.xml,launch/register.launch.py,config/registration.yaml}
    env/lib/cga_registration/registration_demo
}

check() {
    echo "== $1"
    mkdir trial
    cd trial
    "$python" -m venv env
    env/bin/python -m pip install --quiet --no-compile "$1"
    # Older pip refuses extras beside a git+file URL. This adds them to the installed package.
    env/bin/python -m pip install --quiet --no-compile "cga_registration[bags]"
    use_commands
    use_node
    cd ..
    rm -rf trial
}

build
check "file://$(echo "$scratch"/dist/*.whl)"
check "file://$(echo "$scratch"/dist/*.tar.gz)"
check "git+file://$root"
echo "The wheel, the sdist and the git URL all work. The first two are in $root/dist."
