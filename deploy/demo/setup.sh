#!/bin/sh
# Fills the demo's volumes, which are mounted at $1/NAME. It fills all or none: an agent that
# started afresh beside neighbours that did not could get two results for one step.
set -eu
sites=$1

used="" unfinished=""
for volume in "$sites"/*/; do
    [ -z "$(ls -A "$volume")" ] || used=yes
    [ -e "$volume/key.pem" ] || unfinished=yes
done
if [ -z "$unfinished" ]; then
    echo "The volumes are set up already, so the agents resume."
    exit 0
fi
if [ -n "$used" ]; then
    echo "error: only some volumes are set up. Start again: docker compose down --volumes" >&2
    exit 2
fi

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
agentd init "$(dirname "$0")/scenario.toml" --out "$scratch" >/dev/null
for folder in "$scratch"/*; do
    # The key goes last, since it marks the volume as whole.
    cp -p "$folder"/*.toml "$folder/key.pem" "$sites/${folder##*/}/"
done
echo "Each agent's volume now holds its own key and values."
