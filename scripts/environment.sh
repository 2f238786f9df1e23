# Sourced by the other scripts. `environment GROUP...` makes sure that a virtual environment
# holds jaxga, its extras and those dependency groups, and sets $python to its interpreter.
# PYTHON picks the interpreter for a new environment, and VENV its folder.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

environment() {
    local venv=${VENV:-$root/.venv} base=${PYTHON:-python3}
    python=$venv/bin/python
    if [ ! -x "$python" ]; then
        if ! "$base" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "jaxga needs Python 3.11 or later; set PYTHON to one" >&2
            exit 1
        fi
        echo "Making a virtual environment in $venv" >&2
        "$base" -m venv "$venv"
    fi
    local stamp=$venv/installed-$(IFS=-; echo "$*") groups=() group
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        for group in "$@"; do groups+=(--group "$group"); done
        "$python" -m pip install --quiet 'pip>=25.1' >&2
        (cd "$root" && "$python" -m pip install --quiet -e '.[plot,export]' ${groups[@]+"${groups[@]}"}) >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
}
