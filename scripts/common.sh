# Sourced by the other scripts.
set -euo pipefail
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/twoslab-fem
# Tells apart the environments of several checkouts.
CHECKOUT=$(cksum <<<"$ROOT" | cut -d' ' -f1)

say() { echo "$*" >&2; }
fail() { say "error: $*"; exit 1; }

is_linux_x86_64() { [ "$(uname -sm)" = "Linux x86_64" ]; }

can_apt() { [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; }

apt_install() {
    can_apt || fail "system packages are missing. On Debian or Ubuntu: sudo apt-get install $*"
    say "Installing $*"
    apt-get update -qq >&2
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null
}

# Print the path of a Python whose version, as a tuple v, meets the condition $1.
find_python() {
    local candidate
    for candidate in python3 python3.{10..15} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3; do
        "$candidate" -c "import sys, ensurepip; v = sys.version_info[:2]; assert $1; print(sys.executable)" \
            2>/dev/null && return
    done
    return 1
}

# Install what the DOLFINx and Gmsh wheels need from the system. conda-forge's builds need none of it.
wheel_prerequisites() {
    local libraries library
    libraries=$(PATH=$PATH:/sbin ldconfig -p)
    for library in GLU GL Xcursor Xft Xinerama gomp; do
        if ! grep -q "lib$library\.so" <<<"$libraries"; then
            local packages=(libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1)
            if can_apt; then
                apt_install "${packages[@]}"
            else
                say "warning: .msh files, and the tests, need: sudo apt-get install ${packages[*]}"
            fi
            break
        fi
    done
    command -v cc >/dev/null || apt_install gcc libc6-dev
}

# Install the checkout with the extras $2 into the environment $1, unless that is already done.
install_once() {
    local stamp=$1/.installed-$2
    cmp -s "$ROOT/pyproject.toml" "$stamp" && return
    say "Installing twoslab-fem${2:+[$2]} into $1"
    "$1/bin/python" -m pip install --quiet --disable-pip-version-check -e "$ROOT${2:+[$2]}" >&2
    # pip leaves an editable install uncompiled. Under PYTHONDONTWRITEBYTECODE every run would pay.
    "$1/bin/python" -m compileall -q "$ROOT/twoslab_fem" >&2
    cp "$ROOT/pyproject.toml" "$stamp"
}

# Install the conda packages of environment.yml, with $2 scalars, into $1, unless that is already done.
conda_once() (
    stamp=$1/.environment.yml
    cmp -s "$ROOT/environment.yml" "$stamp" && exit
    [[ $1 != *" "* ]] || fail "conda's compiler cannot run from $1: set XDG_CACHE_HOME to a path with no space"
    base=$(find_python "v >= (3, 10)") || fail "install Python 3.10 or later, with its venv module"
    say "Installing conda-forge's DOLFINx into $1"
    # The caller tests the result, which turns `set -e` off. So each step is tested here.
    installer=$(mktemp -d) || exit
    trap 'rm -rf "$installer"' EXIT
    "$base" -m venv "$installer" || exit
    "$installer/bin/python" -m pip install --quiet --disable-pip-version-check \
        "py-rattler>=0.30,<0.31" "pyyaml>=6,<7" >&2 || exit
    export RATTLER_CACHE_DIR=$CACHE/conda-packages
    "$installer/bin/python" "$ROOT/scripts/conda.py" "$@" || exit
    # The installer leaves the modules uncompiled. Some are templates, which do not compile.
    "$1/bin/python" -m compileall -qq -j0 "$1"/lib/python3.?? &>/dev/null || true
    printf 'export PATH=%q:"$PATH"\n' "$1/bin" >"$1/bin/activate" || exit
    rm -f "$1"/.installed-*
    cp "$ROOT/environment.yml" "$stamp"
)
