# What the pages' scripts share. Each is run as `bash -euo pipefail PAGE.sh` in an empty folder.

set -E
trap 'echo "${BASH_SOURCE[0]}:$LINENO: failed: $BASH_COMMAND" >&2' ERR
export NO_PROXY=127.0.0.1

fail() {
    echo "${BASH_SOURCE[-1]}:${BASH_LINENO[-2]}: $*" >&2
    exit 1
}

# has FILE TEXT...: the file holds each text.
has() {
    local text
    for text in "${@:2}"; do
        grep -qF -- "$text" "$1" || fail "no \`$text\` in: $(cat "$1")"
    done
}

lacks() {
    if grep -qF -- "$2" "$1"; then fail "\`$2\` is in: $(cat "$1")"; fi
}

same() {
    [[ $1 == "$2" ]] || fail "\`$1\` is not \`$2\`"
}

# exits CODE COMMAND...: the command exits with that code. It prints to `out` and `err`.
exits() {
    local code=0
    "${@:2}" > out 2> err || code=$?
    [[ $code == "$1" ]] || fail "\`${*:2}\` exited $code, not $1: $(cat out err)"
}

# json ARGUMENT...: puts what `runtally --json` prints in `out`, without white space.
json() {
    runtally --json "$@" | tr -d ' \n' > out
}

# Makes `python train.py` do what the script in exec.md does.
stand_in_for_python() {
    mkdir bin
    cat > bin/python <<'END'
#!/bin/sh
exec sh "$@"
END
    chmod +x bin/python
    PATH=$PWD/bin:$PATH
    cat > train.py <<'END'
step=0
while [ $step -lt 100 ]; do
    echo "{\"step\": $step, \"loss\": $((100 - step))e-2}"
    step=$((step + 1))
done >> "${RUNTALLY_METRICS:-/dev/stdout}"
printf weights > model.bin
[ -z "${RUNTALLY_METRICS:-}" ] || echo "trained for 100 steps"
END
}

lightning_logs() {
    mkdir -p lightning_logs/version_{0,1}
    printf 'epoch,step,loss\n0,0,0.9\n1,1,0.2\n' > lightning_logs/version_0/metrics.csv
    printf 'epoch,step,loss\n0,0,0.9\n1,1,0.6\n' > lightning_logs/version_1/metrics.csv
}

SERVERS=()

stop_servers() {
    local server
    for server in ${SERVERS[@]+"${SERVERS[@]}"}; do
        kill "$server" 2> /dev/null || true
        wait "$server" || true
    done
    SERVERS=()
}
trap stop_servers EXIT

# listen COMMAND...: starts a server on a free port, and sets `URL` to its address.
listen() {
    local printed=server-${#SERVERS[@]}.txt deadline=$((SECONDS + 120))
    : > "$printed"
    "$@" --listen 127.0.0.1:0 > "$printed" &
    SERVERS+=($!)
    until URL=$(grep -oE -m 1 'http://127\.0\.0\.1:[0-9]+' "$printed"); do
        kill -0 $! && ((SECONDS < deadline)) || fail "\`$*\` does not listen"
        sleep 0.05
    done
}

# request STATUS PATH [BEARER [BODY]]: the server at `URL` answers so. Its answer is in `out`.
request() {
    local method=GET body=${4:-} bearer=
    [[ -z $body ]] || method=POST
    [[ -z ${3:-} ]] || bearer="Authorization: Bearer $3"$'\r\n'
    exec 3<> "/dev/tcp/127.0.0.1/${URL##*:}"
    printf '%s %s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n%s' \
        $method "$2" "${URL#http://}" "$bearer" > request.txt
    printf 'Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s' \
        ${#body} "$body" >> request.txt
    cat request.txt >&3
    cat <&3 > out
    exec 3<&-
    has out "HTTP/1.1 $1"
}
