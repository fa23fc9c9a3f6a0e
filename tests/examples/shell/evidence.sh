# The examples of docs/evidence.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
RUN=$(runtally run create --name candidate)
runtally run start $RUN
printf '{"step": 0, "accuracy": 0.81}\n{"step": 1, "accuracy": 0.93}\n' | runtally run log $RUN
echo weights > model.bin
ARTIFACT=$(runtally artifact put $RUN model.bin)
SEAL=$(runtally run end $RUN)
GATE=$(runtally gate check $RUN --rule 'metrics.accuracy >= 0.9' --rule 'min(metrics.accuracy) > 0.5')
runtally gate show $GATE
} > out
has out $GATE $SEAL pass '0.93 at step 1' '0.81 at step 0'
exits 1 runtally gate check $RUN --rule 'metrics.accuracy >= 0.95'
runtally gate show "$(cat out)" > shown || true
has shown fail

{
KEY=$(runtally key generate -o team.key)
runtally bundle export $RUN -o run.bundle --sign team.key > seal.txt
runtally bundle verify run.bundle --expect $SEAL --key team.key.pub
} > out
has out ok candidate $SEAL

{
runtally --store elsewhere bundle import run.bundle --key team.key.pub
} > out
same "$(cat out)" $RUN
runtally --store elsewhere verify $RUN --expect $SEAL
runtally --store elsewhere --tenant other bundle import run.bundle --any-tenant
runtally bundle export $RUN -o plain.bundle --plain

runtally bundle envelope run.bundle > run.dsse.json
has run.dsse.json application/vnd.in-toto+json

{
runtally artifact prove $RUN model.bin > proof.json
runtally artifact check-proof proof.json --expect $SEAL --file model.bin
} > out
same "$(cat out)" 1b465fa6b6bcbc06a3199e3d2d8aec35d37494a712f888b6d5536684dd89d0f0
