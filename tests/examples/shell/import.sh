# The examples of docs/import.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

mkdir -p detect/train2
printf 'epoch,time,box_loss,note\n1,31.5,0.92,warm\n2,62.1,0.61,\n' > detect/train2/results.csv
printf 'model: small.pt\nlr0: 0.01\n' > detect/train2/args.yaml
runtally import detect --dry-run
json run list
same "$(cat out)" '[]'

runtally import detect > out
has out train2 sealed
json run show train2
has out '"model":"small.pt"' '"lr0":0.01' '"metric_events":2' box_loss

# Importing the same bytes again changes nothing.
before=$(runtally --json verify)
runtally import detect
same "$(runtally --json verify)" "$before"

# A log that has grown continues its run.
echo '3,93.0,0.55,' >> detect/train2/results.csv
runtally import detect
json metrics train2 box_loss
has out '"value":0.92' '"value":0.55'

printf 'INFO step=10 loss=0.5\nINFO step=20 loss=0.25\n' > printed.log
runtally import printed.log --format console --name printed
json metrics printed loss
has out '"step":20' '"value":0.25'
runtally verify
