# shellcheck shell=bash
# Functions that install what is missing. Sourced by the other scripts, from the project's root.

# What every build needs, but for HDF5.
# shellcheck disable=SC2034
libraries=(
  cmake g++ ninja-build python3-dev zlib1g-dev
  libcli11-dev libeigen3-dev libfmt-dev libhwy-dev libnanoflann-dev librandom123-dev
  libhowardhinnant-date-dev libtomlplusplus-dev nlohmann-json3-dev
  libexpat1-dev libicu-dev libmatio-dev libnetcdf-dev libsndfile1-dev libzip-dev
)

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

# conda_for NAME PACKAGE...: prints a prefix that has these packages of conda-forge.
conda_for() {
  local folder=$PWD/.venv/conda-$1
  shift
  if [[ $(cat "$folder/installed.txt" 2>/dev/null) != "$*" ]]; then
    if ! command -v micromamba >/dev/null; then
      echo "This needs micromamba, to install from conda-forge: $*" >&2
      return 1
    fi
    micromamba create -q -y -p "$folder" -c conda-forge "$@" >&2 || return
    echo "$*" >"$folder/installed.txt"
  fi
  echo "$folder"
}
