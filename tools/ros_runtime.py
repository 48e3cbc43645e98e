"""Make a working ROS 2 of the wheels in this venv, and build the package against it.

The Makefile runs each step with the venv's Python; docs/development.md gives the background.
"""

import argparse
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

REPOSITORY = Path(__file__).resolve().parents[1]
VENV = Path(sys.prefix)
WORKSPACE = VENV / "ros"
SITE_PACKAGES = Path(sysconfig.get_path("purelib"))
PYTHON_HEADERS = Path(sysconfig.get_path("include"))

# Written into the venv only: as files of the repository they could shadow a robot's tf2_msgs.
TF2_MSGS = {
    "msg/TFMessage.msg": "geometry_msgs/TransformStamped[] transforms\n",
    "CMakeLists.txt": """\
cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces(tf2_msgs msg/TFMessage.msg DEPENDENCIES geometry_msgs)
ament_package()
""",
    "package.xml": """\
<package format="3">
  <name>tf2_msgs</name>
  <version>0.0.0</version>
  <description>The message of /tf, which the ROS wheels lack</description>
  {maintainer}
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
  <export><build_type>ament_cmake</build_type></export>
</package>
""",
}


def check() -> None:
    """Stop with one line if the wheels cannot be installed or built against here."""
    if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        sys.exit(
            f"There are no ROS wheels for {platform.system()} on {platform.machine()}, only for "
            "Linux on x86_64: build with colcon in an installed ROS 2 instead."
        )
    if sys.implementation.name != "cpython" or not (3, 10) <= sys.version_info[:2] <= (3, 14):
        sys.exit(
            f"There are no ROS wheels for {platform.python_implementation()} "
            f"{platform.python_version()}: delete .venv and name a CPython 3.10 to 3.14 "
            "with make PYTHON=..."
        )
    if re.search(r"[\s:;]", str(VENV)):
        sys.exit(
            f"ROS cannot build under a path with a space, colon or semicolon: move '{REPOSITORY}' "
            "and delete its .venv (make demo and make lint work where it is)."
        )
    missing = [tool for tool in ("cmake", "c++") if not shutil.which(tool)]
    if not (PYTHON_HEADERS / "Python.h").exists():
        missing.append("Python.h")
    if missing:
        sys.exit(
            f"Building messages needs {' and '.join(missing)}: "
            "on Debian or Ubuntu, apt install build-essential cmake python3-dev"
        )


def complete() -> None:
    """Repair the freshly installed wheels and add what they lack."""
    _repair_include_paths()
    _register_prefixes()
    (VENV / "local_setup.sh").touch()  # colcon warns of a prefix without one.
    source = WORKSPACE / "src" / "tf2_msgs"
    manifest = (REPOSITORY / "package.xml").read_text(encoding="utf-8")
    [maintainer, *_] = re.findall("<maintainer.*</maintainer>", manifest)
    for name, text in TF2_MSGS.items():
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).write_text(text.format(maintainer=maintainer), encoding="utf-8")
    _build("tf2_msgs", source)


def build() -> None:
    """Build this repository's ROS package."""
    # CMake refuses to export a header folder inside the source folder, where .venv keeps
    # numpy's. So the source folder is one of links, with no .venv in it.
    source = WORKSPACE / "src" / "polaris_slam"
    shutil.rmtree(source, ignore_errors=True)
    source.mkdir(parents=True)
    for path in REPOSITORY.glob("[!.]*"):
        (source / path.name).symlink_to(path)
    _build("polaris_slam", source)


def _repair_include_paths() -> None:
    """Replace the header folders of the machine that built the wheels by this venv's."""
    import numpy  # Not yet installed when `check` runs.

    builder = r'/opt/python/cp3\d+-cp3\d+/[^";]*'
    for path in (VENV / "share").rglob("*.cmake"):
        text = path.read_text(encoding="utf-8")
        repaired = re.sub(builder + r"numpy/_?core/include", numpy.get_include(), text)
        repaired = re.sub(builder + r"include/python3\.\d+", str(PYTHON_HEADERS), repaired)
        if repaired != text:
            path.write_text(repaired, encoding="utf-8")


def _register_prefixes() -> None:
    """Let the ament index find the packages in every Python of this venv, with nothing sourced."""
    prefixes = [WORKSPACE / "install" / "polaris_slam", WORKSPACE / "install" / "tf2_msgs", VENV]
    value = os.pathsep.join(map(str, prefixes))
    (SITE_PACKAGES / "polaris_ament_prefix.pth").write_text(
        f"import os; os.environ.setdefault('AMENT_PREFIX_PATH', {value!a})\n", encoding="ascii"
    )


def _build(package: str, source: Path) -> None:
    """Build one package with colcon and make its messages importable."""
    prefix = WORKSPACE / "install" / package
    # colcon never uninstalls, so a deleted node or launch file would linger.
    shutil.rmtree(prefix, ignore_errors=True)
    command = [sys.executable, "-m", "colcon", "build", "--paths", str(source)]
    command += ["--symlink-install", "--cmake-force-configure", "--cmake-args"]
    command += ["-DBUILD_TESTING=OFF", f"-DPython3_EXECUTABLE={sys.executable}"]
    if subprocess.run(command, cwd=WORKSPACE, env=_build_environment()).returncode:
        sys.exit(f"colcon could not build {package}: see {WORKSPACE}/log/latest_build/{package}")

    # Only the messages are linked, so slam_nodes still comes from the working tree.
    _link(package, prefix / SITE_PACKAGES.relative_to(VENV) / package)
    # The wheels' start-up hook puts every ros_*.libs folder on the library path.
    _link(f"ros_{package}.libs", prefix / "lib")


def _build_environment() -> dict[str, str]:
    """The environment in which colcon finds this venv's ROS and no other."""
    # An outer make's flags would stop colcon from choosing the number of jobs.
    inherited = {name: value for name, value in os.environ.items() if name != "MAKEFLAGS"}
    return inherited | {
        "AMENT_PREFIX_PATH": str(VENV),
        "CMAKE_PREFIX_PATH": str(VENV),
        "PATH": os.pathsep.join([str(VENV / "bin"), os.environ["PATH"]]),
    }


def _link(name: str, target: Path) -> None:
    link = SITE_PACKAGES / name
    link.unlink(missing_ok=True)
    link.symlink_to(target)


def main() -> None:
    steps = {"check": check, "complete": complete, "build": build}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=steps)
    step = steps[parser.parse_args().step]
    if sys.prefix == sys.base_prefix:
        sys.exit("This changes the Python that runs it, so it needs a venv: run make setup.")
    step()


if __name__ == "__main__":
    main()
