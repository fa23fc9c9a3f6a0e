# The examples of docs/dashboard.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

lightning_logs
listen runtally ui lightning_logs --no-browser
request 200 /
has out text/html

deadline=$((SECONDS + 120))
until request 200 /api/v1/runs && grep -q version_0 out && grep -q version_1 out; do
    ((SECONDS < deadline)) || fail 'the logs were not imported'
    sleep 0.1
done

# A followed log is sealed when `ui` stops.
stop_servers
json run show version_0
has out '"status":"success"'
runtally verify
