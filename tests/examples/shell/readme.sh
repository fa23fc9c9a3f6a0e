# The examples of README.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

runtally demo
json verify
has out '"ok":true'

lightning_logs
runtally import lightning_logs
runtally run list --filter 'metrics.loss < 0.3' --order-by metrics.loss > out
has out version_0
lacks out version_1
runtally verify
listen runtally ui --no-browser
request 200 /
UPSTREAM=$URL/v1

runtally gateway key $(runtally budget create --total 5 --unit usd) > key
has key rtg_
OPENAI_API_KEY=dummy-key listen runtally serve --upstream $UPSTREAM --upstream-key-env OPENAI_API_KEY
request 200 /health

runtally sample quickstart
