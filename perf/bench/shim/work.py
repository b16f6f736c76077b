import json

total = 0
for _ in range(4):
    items = [{"id": i, "name": f"item-{i}", "tags": [str(i % 7), str(i % 11)]} for i in range(60000)]
    groups = {}
    for item in json.loads(json.dumps(items)):
        groups.setdefault(item["id"] % 97, []).append(item["name"] + "/" + "+".join(item["tags"]))
    total += sum(len(" ".join(sorted(names))) for names in groups.values())
print(total)
