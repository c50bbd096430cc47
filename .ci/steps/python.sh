# Lints all Python, and type-checks the GPU script. The tests install the same Polars for themselves.
apt_install python3-pip
(
  tools=$PWD/.cache/pip/lint-ruff-0.17.8+mypy-2.5.0+polars-2.2.0
  if [ ! -d "$tools" ]; then
    rm -rf "$tools.tmp"
    python3 -m pip install --quiet --no-compile --target "$tools.tmp" ruff==0.17.8 mypy==2.5.0 polars==2.2.0
    mv "$tools.tmp" "$tools"
  fi
  "$tools/bin/ruff" check --no-cache
  "$tools/bin/ruff" format --no-cache --diff
  PYTHONPATH=$tools python3 -m mypy --cache-dir "$tools/mypy-cache" lib/pipeline/gpu/churn.py
)
