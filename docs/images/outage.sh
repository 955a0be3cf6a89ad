#!/bin/sh
# Draws outage.png from a private run of configs/oscillators.toml, in which agent 2 is frozen for
# a while, and agent 4 too for part of that time. Run it from the top of the checkout.
set -eu
sites=$(mktemp -d)
trap 'rm -rf "$sites"' EXIT
sed 's/^steps = .*/steps = 120\nperiod = 0.5/' configs/oscillators.toml >"$sites/run.toml"
agentd init "$sites/run.toml" --out "$sites"

for agent in 1 3 5; do agentd run "$sites/$agent" & done
agentd run "$sites/2" &
second=$!
agentd run "$sites/4" &
fourth=$!

after() {
    until grep -qs "\"step\": $1," "$sites/5/results.jsonl"; do sleep 0.1; done
}
after 29 && kill -STOP $second
after 54 && kill -STOP $fourth
after 60 && kill -CONT $fourth
after 79 && kill -CONT $second
wait
agentd plot "$sites" --only omega,inflow --out docs/images/outage.png --force
