# What .ci/package, .ci/dist, .ci/systemd and .ci/image share. They set $scratch first.
# shellcheck shell=bash disable=SC2154

repository=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck disable=SC2034
last_release=d436b5b

fail() {
    echo "$(basename "$0"): $1" >&2
    exit 1
}

# Takes pairs of a command and its Debian package.
install_missing() {
    local missing=() pair
    for pair in "$@"; do
        command -v "${pair%:*}" >/dev/null || missing+=("${pair#*:}")
    done
    if ((${#missing[@]})); then
        apt-get update
        apt-get -o DPkg::Lock::Timeout=600 install -y --no-install-recommends "${missing[@]}"
    fi
}

# `cargo install` of a static binary under the first argument. All such builds share one folder, so
# the dependencies are compiled once. Naming the target keeps the flag away from build scripts.
install_static() {
    CARGO_TARGET_DIR=$repository/target/static RUSTFLAGS="-C target-feature=+crt-static" \
        cargo install --locked --target "$(rustc --print host-tuple)" --root "$@"
}

is_static() {
    [[ $(readelf --program-headers "$1") != *INTERP* ]]
}

# Runs the demo from an empty folder. The arguments are the command that starts volmon.
check_demo() {
    local shown
    shown=$(cd "$(mktemp -d -p "$scratch")" && "$@" demo --listen 127.0.0.1:0 --duration 10s)
    grep -Eq 'live .*[0-9]%' <<<"$shown" || fail "the demo of $* showed no volatility"
    echo "seen: the demo of $*"
}

# Waits up to a minute for a command to succeed. The first argument says what that shows.
expect() {
    local what=$1 deadline=$((SECONDS + 60))
    shift
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "not seen: $what"
        sleep 0.5
    done
    echo "seen: $what"
}

# Makes $stand_in the command that starts the venue and the webhook.
prepare_stand_in() {
    python3 -m venv "$scratch/python"
    "$scratch/python/bin/pip" install --quiet websockets==17.4
    echo 100 >"$scratch/price"
    # shellcheck disable=SC2034
    stand_in=("$scratch/python/bin/python" "$repository/.ci/stand_in.py" "$scratch")
}

# Settings for the stand-in. The argument is the line that gives the webhook's address.
settings() {
    cat <<END
storage.path = "volmon.db"
clock.bar = "1s"
feeds = [{ venue = "json", url = "ws://127.0.0.1:9000", symbols = ["X"] }]
alerts.rules = [{ name = "Cheap", metric = "price", below = 95 }]
alerts.receivers = [{ kind = "webhook", $1 }]
END
}
