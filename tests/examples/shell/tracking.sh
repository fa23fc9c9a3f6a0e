# The examples of docs/tracking.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
RUN=$(runtally run create --name baseline --param lr=0.01)
runtally run start $RUN
runtally run log $RUN <<'END'
{"step": 0, "loss": 0.9}
{"step": 1, "loss": 0.5}
{"step": 2, "loss": 0.3}
END
echo weights > model.bin
ARTIFACT=$(runtally artifact put $RUN model.bin)
SEAL=$(runtally run end $RUN)
runtally metrics $RUN
runtally verify $RUN --expect $SEAL
} > out
has out loss baseline $SEAL
json metrics $RUN loss
has out '"value":0.9' '"value":0.5' '"value":0.3'
exits 1 runtally verify $RUN --expect "$(printf '%064d' 1)"
same "$(runtally run end $RUN)" $SEAL

# A tombstone after the end leaves the seal, and the content can still be fetched.
runtally artifact tombstone $RUN $ARTIFACT --reason superseded
runtally verify $RUN --expect $SEAL
runtally artifact get $RUN $ARTIFACT -o fetched.bin
same "$(cat fetched.bin)" weights

stand_in_for_python
RUN=$(runtally run create --name piped --param 'version="1.10"')
runtally run start $RUN
python train.py | runtally run log $RUN
echo '{"val": {"loss": 0.4}, "odd": NaN}' | runtally run log $RUN
runtally run checkpoint $RUN -o run.checkpoint
runtally run restore run.checkpoint
python train.py | runtally run log $RUN
runtally run end $RUN
json run show $RUN
has out '"version":"1.10"' '"metric_events":102' val/loss
runtally reindex

json --tenant other run list
same "$(cat out)" '[]'
