# Sourced by the launchers. `prepare NAME EXTRAS` makes sure that .venv holds the project.

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
venv=$root/.venv

find_python() {
    local candidate
    for candidate in python3 python3.14 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "qnoise needs Python 3.11 or newer on the PATH." >&2
    return 1
}

prepare() {
    # The stamp is written last, so an interrupted install is repeated. It names the checkout,
    # because an editable install does not survive a move.
    local stamp=$venv/installed-$1 wanted python
    wanted=$(echo "$root" && cat "$root/pyproject.toml")
    [[ -f $stamp && $(<"$stamp") == "$wanted" ]] && return
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        echo "Creating $venv" >&2
        "$python" -m venv --clear "$venv" >&2
    fi
    echo "Installing qnoise and its dependencies into $venv; this happens once." >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root$2" >&2
    # pip compiles what it copies, but not an editable install.
    "$venv/bin/python" -m compileall -q "$root/qnoise" >&2 || true
    echo "$wanted" >"$stamp"
    echo "$wanted" >"$venv/installed-core"
}
