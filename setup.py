import re
from pathlib import Path

from setuptools import find_packages, setup

[VERSION] = re.findall(r'__version__ = "(.+)"', Path("globe_ferminet/__init__.py").read_text())

setup(
    name="globe-ferminet",
    version=VERSION,
    description="One neural wave function for many molecules: Globe and Moon for FermiNet",
    license="Apache-2.0",
    python_requires=">=3.11",
    packages=find_packages(include=["globe_ferminet*"]),
    package_data={"globe_ferminet": ["py.typed", "reports/*.csv", "pretrained/**/*"]},
    # The oldest versions that pass the tests (`make test-oldest`), since this is installed into
    # FermiNet's environment. constraints.txt has the newest.
    install_requires=[
        "jax>=0.9.0,<0.9.2",  # PyPI's kfac-jax fails on newer ones
        "kfac-jax>=0.0.8",
        "folx>=0.2.26",
        "optax>=0.2.6",
        "pyscf>=2.12.0",  # older ones fail with NumPy 2.4
        "numpy>=2.1.0",
        "scipy>=1.15.0",
        "ase>=3.24.0",
        "charset-normalizer>=3.4.0",
        "filelock>=3.32.0",
        "jaxtyping>=0.2.36",
        "matplotlib>=3.9.2",
        "ml-collections>=1.0.0",
        "psutil>=5.9.8",
        "pandas>=2.2.3",  # pyblock imports it without declaring it
        "pyblock>=0.6",
        "rdkit>=2025.9.1",
        "threadpoolctl>=3.5.0",
        "tqdm>=4.66.0",
    ],
    extras_require={
        # Through these, pip keeps the CUDA plugin at the version of JAX that it chooses.
        "cuda": ["jax[cuda12]"],
        "cuda12": ["jax[cuda12]"],
        "cuda13": ["jax[cuda13]"],
        # chex is what FermiNet needs beyond the above.
        "dev": [
            "chex",
            "hypothesis",
            "import-linter",
            "mypy",
            "pytest",
            "pytest-xdist>=3.9",
            "ruff",
        ],
    },
    entry_points={
        "console_scripts": ["globe-ferminet = globe_ferminet.cli:main"],
        # Read only by a FermiNet that has the patch in third_party_patches/.
        "ferminet.networks": [
            f"{name} = globe_ferminet.plugin.hooks:network_entry_point"
            for name in ("moon", "globe_moon", "globe_ferminet", "guided_moon")
        ],
        "ferminet.trainers": ["globe_ferminet = globe_ferminet.plugin.hooks:trainer_entry_point"],
    },
)
