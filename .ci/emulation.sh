# shellcheck shell=bash
# What .ci/windows and .ci/arm share. Each defines install_python and install_packages.

checkout=$(realpath "$(dirname "$0")/..")
mkdir -p "$1"
folder=$(realpath "$1")
shift
unset PYTHONDONTWRITEBYTECODE
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

require() {
    command -v "$1" >/dev/null || { echo "$1 is missing. Install $2." >&2 && exit 1; }
}

# install_wheels PLATFORM FOLDER ARGUMENT...: the dependencies, for another platform than this.
install_wheels() {
    "${UV:-uv}" pip install --quiet --python-version 3.11 --python-platform "$1" --target "$2" \
        --only-binary :all: --requirements "$checkout/pyproject.toml" "${@:3}"
}

set_up() {
    if [ ! -e "$folder/has-python" ]; then
        install_python
        touch "$folder/has-python"
    fi
    if ! cmp --silent "$checkout/pyproject.toml" "$folder/has-packages"; then
        install_packages
        cp "$checkout/pyproject.toml" "$folder/has-packages"
    fi
}
