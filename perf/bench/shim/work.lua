local function tree(depth)
  if depth == 0 then return {} end
  return { tree(depth - 1), tree(depth - 1) }
end

local function size(node)
  return node[1] and 1 + size(node[1]) + size(node[2]) or 1
end

local kept, total = tree(16), 0
for round = 1, 300 do
  total = total + size(tree(11))
  local words = {}
  for i = 1, 1500 do words[i] = ("item-%d-%d"):format(round, i) end
  total = total + #table.concat(words, " ")
end
print(total + size(kept))
