"""What pyproject.toml cannot say: which packages there are, and how the kernel is compiled."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup

# The top-level folders install inside one package, so that no bare `models` lands in site-packages.
FOLDERS = ("agents", "coordinator", "formats", "models", "protocol", "scenarios")
PACKAGE_DIR = {"tieline": "tieline"} | {f"tieline.{folder}": folder for folder in FOLDERS}


def packages() -> list[str]:
    found = {f"{name}.{inner}" for name, folder in PACKAGE_DIR.items() for inner in find_packages(folder)}
    return sorted(found | set(PACKAGE_DIR))


def extensions() -> list[Extension]:
    checked = os.environ.get("TIELINE_BOUNDS_CHECKS") == "1"
    # Fused multiply-adds would round differently from one processor to the next.
    flags = [] if sys.platform == "win32" else ["-O0" if checked else "-O3", "-g0", "-ffp-contract=off"]
    modules = cythonize(
        [
            Extension(
                ".".join(["tieline", *path.with_suffix("").parts]), [str(path)], extra_compile_args=flags
            )
            for path in sorted(Path("models").rglob("*.pyx"))
        ],
        build_dir="build/checked" if checked else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
        quiet=True,
    )
    for module in modules:
        module.optional = True  # with no compiler, Tieline installs without its kernel
    return list(modules)


setup(packages=packages(), package_dir=PACKAGE_DIR, ext_modules=extensions())
