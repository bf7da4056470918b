# shellcheck shell=bash
# Functions that install what is missing. Sourced by the other scripts, from the project's root.

# install_debian PACKAGE...
install_debian() {
  local missing=() package as_root=()
  if ! command -v apt-get >/dev/null; then
    echo "There is no apt-get here. Provide the equivalents of: $*" >&2
    return 1
  fi
  for package in "$@"; do
    [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0
  ((EUID == 0)) || as_root=(sudo)
  echo "Installing ${missing[*]}" >&2
  "${as_root[@]}" apt-get update -qq >&2 &&
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# python_for NAME: prints a Python that has the packages of tools/requirements/NAME.txt.
python_for() {
  local wanted=tools/requirements/$1.txt folder=$PWD/.venv/$1
  if ! cmp -s "$wanted" "$folder/installed.txt"; then
    python3 -c 'import ensurepip' 2>/dev/null || install_debian python3 python3-venv || return
    # Packages that a cluster's modules provide count as installed.
    python3 -m venv --system-site-packages "$folder" >&2 &&
      "$folder/bin/python" -m pip install -q --disable-pip-version-check -r "$wanted" >&2 &&
      cp "$wanted" "$folder/installed.txt" || return
  fi
  echo "$folder/bin/python"
}
