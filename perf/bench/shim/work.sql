create table item (id integer primary key, name text, kind integer);
with recursive n (i) as (select 1 union all select i + 1 from n where i < 200000)
insert into item select i, printf('item-%d-%s', i * 7919 % 100003, hex(i)), i % 997 from n;
create index by_name on item (name);
select count(*), max(length(names))
from (select group_concat(upper(name) || '/' || lower(name)) as names from item group by kind);
select count(distinct replace(substr(name, 3, 9), '1', 'one')) from item;
select sum(length(json_object('name', name, 'kind', kind))) from item;
