[range(60000) | {id: ., name: "item-\(.)", tags: [. % 7, . % 11 | tostring]}]
| tojson | fromjson
| group_by(.id % 97) | map(map(.name + "/" + (.tags | join("+"))) | length) | add
