# The first working interpreter of the given versions, from PATH or from pyenv.
find_python() {
    for version in "$@"; do
        for candidate in "python$version" "${PYENV_ROOT:-$HOME/.pyenv}/versions/$version".*/bin/python; do
            if "$candidate" -c 'import ensurepip, sys; print(sys.executable)' 2>/dev/null; then
                return
            fi
        done
    done
    echo "CI needs Python $1 with venv. Install it, and put python$1 on PATH." >&2
    return 1
}
