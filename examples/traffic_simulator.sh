#!/bin/sh
# A traffic simulator on unequal nodes: fit a model to timings, partition the roads, follow the rush
# hour, and lose a node. The first lines stand in for the files that a simulator would write.
set -e
partmap generate grid 60x60 -o roads.graph
awk 'BEGIN {
    print "node_type,vehicles,lanes,crossings,seconds"
    for (v = 1000; v <= 9000; v += 2000) for (l = 500; l <= 2500; l += 1000) {
        print "new," v "," l ",," (2 * v + l) / 1e5
        print "old," v "," l ",," (4 * v + 3 * l) / 1e5
    }
    for (c = 100; c <= 500; c += 200) print "communication,,," c "," c / 2e4
}' > timings.csv
roads() {  # with a jam around this row and column
    awk -v at="$1" 'BEGIN {
        print "id,lanes,vehicles"
        for (i = 0; i < 3600; i++) {
            far = (int(i / 60) - at) ^ 2 + (i % 60 - at) ^ 2
            print i "," 1 + i % 3 "," 2 + int(40 * exp(-far / 80))
        }
    }'
}
roads 15 > morning.csv
roads 22 > evening.csv

partmap fit timings.csv -o model.json
with_model() {
    partmap "$@" --model model.json --nodes 'new*2,old*4'
}
with_model enhance roads.graph --features morning.csv -o morning.part

echo "By evening the jam has moved:"
with_model evaluate roads.graph morning.part --features evening.csv
echo "Moving a road costs 2 ms, and the new partition serves for 100 steps:"
with_model enhance roads.graph --features evening.csv --initial morning.part --move-cost 2e-5 -o evening.part
echo "Node 3 fails:"
with_model enhance roads.graph --features evening.csv --initial evening.part --move-cost 2e-5 --lost 3 -o night.part
