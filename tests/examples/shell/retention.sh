# The examples of docs/retention.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
RUN=$(runtally run create --name trial)
runtally run start $RUN
echo scratch > scratch.bin
ARTIFACT=$(runtally artifact put $RUN scratch.bin --class ephemeral)
SEAL=$(runtally run end $RUN)
runtally gc policy --ephemeral 0s
runtally pin add $RUN --release v1 > /dev/null
runtally gc
} > out
lacks out scratch.bin

{
runtally pin remove $RUN > /dev/null
runtally gc
} > out
has out scratch.bin
runtally artifact get $RUN scratch.bin -o still-there.bin

{
runtally gc --apply
runtally verify
} > out
has out scratch.bin collected $SEAL
runtally gc log

runtally gc policy --experimental 30d --gate-evidence 365d --grace 1d
