# The examples of docs/server.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

stand_in_for_python
listen runtally serve
export RUNTALLY_STORE=$URL
runtally run exec --name baseline -- python train.py
runtally verify baseline
exits 2 runtally --json gc
has out needs_direct_access
runtally sync
unset RUNTALLY_STORE

request 200 '/api/v1/runs?filter=metrics.loss%20%3C%200.3&order_by=metrics.loss'
has out '"runs":[' baseline '"cursor":null' '"damaged":[]'
request 200 /api/v1/openapi.json
request 200 /metrics
stop_servers

TOKEN=$(runtally token create --name ada --role write)
runtally token list > out
has out ada write
lacks out $TOKEN
listen runtally serve --allow-host runs.example.com
request 200 /health
request 200 /api/v1/version
request 401 /api/v1/runs
request 200 /api/v1/runs $TOKEN
RUNTALLY_STORE=$URL RUNTALLY_TOKEN=$TOKEN runtally run tag baseline stage=paper
runtally run history baseline > out
has out ada

runtally copy --to backup
runtally --store backup token list > out
has out ada

runtally token revoke ada
request 401 /api/v1/runs $TOKEN
