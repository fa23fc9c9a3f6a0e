# The examples of docs/changes.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

runtally run create --name baseline --param lr=0.01
runtally run start baseline
printf '{"step": 0, "loss": 2.0}\n{"step": 1, "loss": 1.5}\n{"step": 2, "loss": 9.9}\n' | runtally run log baseline
runtally run param baseline warmup=100          # before the seal, so the seal covers it
first=$(runtally run end baseline --status failed)

runtally run resume baseline --from-step 1      # go on from the last good checkpoint
echo '{"step": 2, "loss": 1.1}' | runtally run log baseline
runtally run end baseline

runtally run rename baseline winner
runtally run tag winner stage=paper
runtally run history winner
# Upgrade step: CHANGELOG.md#an-expected-seal-must-cover-the-run-as-it-is
runtally verify winner --expect "$first" --or-later        # ok, and it says that the run went on
json run show winner
has out '"name":"winner"' '"stage":"paper"' '"warmup":100' '"status":"success"'
json metrics winner loss
has out '"value":1.1'
lacks out '"value":9.9'
json metrics winner loss --writes all
has out '"value":9.9'

runtally run move winner papers
runtally run note winner 'the best so far'
runtally run tag winner kind=small --remove stage
exits 1 runtally --json run param winner warmup=200
has out param_conflict
runtally run param winner warmup=200 --replace

runtally run fork winner --step 1 --name branch
json metrics branch loss
has out '"value":1.5'
lacks out '"value":1.1'
runtally run end branch

runtally run delete branch
runtally run list --deleted > out
has out branch
runtally run undelete branch
runtally run delete branch
runtally run purge branch
runtally run end --lost
runtally verify
