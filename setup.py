"""Compiles the kernel. Without a C compiler the install goes on, and links solve with Clarabel.

After a change to the kernel, `python setup.py build_ext --inplace` rebuilds the modules that it touches.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CCompilerError, ExecError, PlatformError


class BuildKernel(build_ext):
    """Goes without the kernel only where even an empty module cannot be built. Any other failure is one."""

    def build_extensions(self) -> None:
        if self._has_compiler():
            self.parallel = self.parallel or len(self.extensions)
            super().build_extensions()
            return
        print("No C compiler or no Python headers: Underlay goes without its kernel.", file=sys.stderr)
        for extension in self.extensions:
            extension.optional = True

    def _has_compiler(self) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text("#include <Python.h>\n")
            try:
                self.compiler.compile([str(source)], output_dir=folder)
            except (CCompilerError, ExecError, PlatformError):
                return False
        return True


optimise = [] if "-O" in os.getenv("CFLAGS", "") else ["-O3"]
modules = [
    Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[numpy.get_include()],
        # C's own complex product checks for infinities through a library call, which is several times slower.
        define_macros=[("CYTHON_CCOMPLEX", "0"), ("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        extra_compile_args=[*optimise, "-g0", "-fno-wrapv", "-fno-math-errno"],
    )
    for source in sorted(Path("underlay/kernel").glob("*.pyx"))
]
setup(ext_modules=cythonize(modules, quiet=True), cmdclass={"build_ext": BuildKernel})
