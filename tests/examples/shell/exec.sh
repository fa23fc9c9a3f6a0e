# The examples of docs/exec.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

stand_in_for_python
{
runtally run exec --name baseline --param lr=0.01 --artifact model.bin -- python train.py
} > out
same "$(cat out)" 'trained for 100 steps'
json run show baseline
has out '"status":"success"' '"metric_events":100' '"lr":0.01'
runtally artifact get baseline model.bin -o fetched.bin
same "$(cat fetched.bin)" weights
runtally artifact get baseline output.log -o fetched.log
has fetched.log 'trained for 100 steps'

runtally run exec --resume baseline --from-step 50 -- python train.py

exits 7 runtally run exec --name broken -- sh -c 'exit 7'
json run show broken
has out '"status":"failed"'

runtally run exec --name own -- sh -c 'runtally run tag "$RUNTALLY_RUN" by=itself' - --api-key dummy-key
json run show own
has out '"by":"itself"'
lacks out dummy-key
runtally verify
