#!/bin/bash
# Installs each dependency at the lower bound that pyproject.toml gives it, and runs the tests with those.
# What they in turn depend on is as new as it may be, as it would be for a user. Use Python 3.11.
#
#     checks/lowest_versions.sh FOLDER [ARGUMENT OF pytest...]
set -euo pipefail
cd "$(dirname "$0")/.."
folder=${1:?usage: checks/lowest_versions.sh FOLDER [ARGUMENT OF pytest...]}

[[ -x $folder/bin/python ]] || "${PYTHON:-python3}" -m venv "$folder"
sed -n '/^\[project\]/,/^\[project.scripts\]/p' pyproject.toml | grep -oE '"[a-z][^"]*>=[0-9.]+"' |
    sed -E 's/"//g; s/\[.*\]//; s/>=/==/' | sort -u >"$folder/lowest.txt"
"$folder/bin/python" -m pip install --quiet --no-compile --constraint "$folder/lowest.txt" \
    --editable ".[mpich,dask,assess]" arviz hypothesis ipykernel nbclient pytest
"$folder/bin/python" -m pytest "${@:2}"
