# The examples of docs/query.md.
source "$(dirname "${BASH_SOURCE[0]}")/lib.bash"

{
runtally demo > /dev/null
runtally run list --filter 'metrics.loss < 0.3' --order-by 'min(metrics.loss)'
} > out
same "$(grep -o 'demo-lr-[0-9.]*' out | tr '\n' ' ')" 'demo-lr-1.5 demo-lr-0.3 '

runtally compare demo-lr-0.3 demo-lr-1.5 --metric loss --to-step 2 --out loss.csv
cat loss.csv
same "$(head -n 1 loss.csv)" step,demo-lr-0.3,demo-lr-1.5
same "$(cut -d , -f 1 loss.csv | tr '\n' ' ')" 'step 1 2 '
has loss.csv 1,0.732705 2,0.698136 ,0.697703

runtally run diff demo-lr-0.3 demo-lr-1.5
runtally metrics demo-lr-0.3 loss --max-points 20
runtally compare --filter 'params.lr > 0.1' --metric loss --group-by lr --out sweep.html
has sweep.html '<svg' demo-lr-0.3 demo-lr-1.5

json run list --filter "params.model = 'vit' AND metrics.loss < 0.3"
same "$(cat out)" '[]'
for format in arrow json svg; do
    runtally compare demo-lr-0.3 demo-lr-1.5 --metric loss --smooth 0.9 \
        --axis progress --grid 10 --fill linear --out loss.$format
    test -s loss.$format
done
