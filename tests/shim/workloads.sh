# shellcheck shell=bash disable=SC2034
# Small runs of Debian's programs. Each takes the words to put before the program.

workloads=(sqlite3 jq lua python git bash compiler redis linker)

need_programs() {
    local name
    for name in "$@"; do
        need "/usr/bin/$name"
    done
}

work_sqlite3() {
    need_programs sqlite3
    "$@" /usr/bin/sqlite3 :memory: "create table t (a, b);
        with recursive n (i) as (select 1 union all select i + 1 from n where i < 500)
        insert into t select i, hex(i) from n;
        create index by_b on t (b); select count(*), max(b) from t group by a % 3;"
}

work_jq() {
    need_programs jq
    "$@" /usr/bin/jq -c -n '[range(200) | {a: ., b: tostring}] | group_by(.a % 3) | map(length)'
}

work_lua() {
    need_programs lua5.4
    "$@" /usr/bin/lua5.4 -e 'local t = {}
        for i = 1, 2000 do t[i] = coroutine.wrap(function() return tostring(i) end)() end
        print(#table.concat(t), pcall(error, "caught"))'
}

work_python() {
    need_programs python3
    "$@" /usr/bin/python3 -I -c 'import json, threading
t = threading.Thread(target=lambda: print(len(json.dumps([{"a": str(i)} for i in range(2000)]))))
t.start()
t.join()'
}

work_git() {
    need_programs git
    export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
    if [ ! -d repository ]; then
        /usr/bin/git init -q -b main repository
        seq 100 >repository/file
        /usr/bin/git -C repository add file
        /usr/bin/git -C repository -c user.name=a -c user.email=a@example.org commit -q -m first
    fi
    "$@" /usr/bin/git -C repository --no-pager blame file
}

work_bash() {
    # shellcheck disable=SC2016
    "$@" /bin/bash --norc -c 'declare -A m; for i in {1..200}; do m[k$i]=$((i * i)); done
        f() { echo "${#m[@]} $1"; }; f "$(echo "${m[k7]}")"; true'
}

work_compiler() {
    need_programs g++
    echo 'template <int n> struct f { enum { v = n * f<n - 1>::v }; };
        template <> struct f<0> { enum { v = 1 }; };
        int g(int x) { return x * f<5>::v; }' >small.cpp
    "$@" /usr/bin/g++ -O1 -S -o - small.cpp
}

work_linker() {
    need_programs g++
    echo 'int main() { return 0; }' >empty.cpp
    "$@" /usr/bin/g++ empty.cpp -o empty && cksum empty
}

# The same binary is the server when it is called so. Debian's redis-tools has it, and no service.
work_redis() {
    need_programs redis-check-rdb redis-cli
    ln -sf /usr/bin/redis-check-rdb redis-server
    rm -f log
    mkfifo log
    "$@" ./redis-server --port 0 --unixsocket socket --save '' >log &
    local server=$! line
    {
        while read -r line && [[ ${line,,} != *"ready to accept"* ]]; do :; done
        printf '%s\n' 'set a 1' 'append a 23' 'rpush l x y z' 'lrange l 0 -1' 'zadd z 1 a 2 b' \
            'eval "return redis.call(\"get\", \"a\")" 0' 'flushall async' 'shutdown nosave' |
            /usr/bin/redis-cli -s socket || kill "$server"
        cat >/dev/null
    } <log
    wait "$server"
}
