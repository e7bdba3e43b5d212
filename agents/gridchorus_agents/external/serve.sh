# `busybox sh serve.sh` is the first process in the container of a user's image. See container.py.
# The image need have no shell, so a static BusyBox is all that this uses.
link=${0%/*}
trap exit INT TERM
until [ -p "$link/next" ]; do "$link/busybox" sleep 0.1; done
exec 3<>"$link/next"
while read -r life <&3; do
    (
        # Each pipe is first opened both ways, so that nothing waits for an agent that has gone.
        exec 9<>"$life/lifeline" 3<"$life/lifeline" 9<>"$life/stdin" <"$life/stdin" \
            9<>"$life/status" 4>"$life/status" 9<>"$life/stdout" >"$life/stdout" \
            9<>"$life/stderr" 2>"$life/stderr" 9>&-
        { read -r _ <&3; kill -KILL -1; } >/dev/null 2>&1 4>&- &
        (. "$life/start") 3<&- 4>&-
        echo $? >&4
    ) &
    wait $!
    kill -KILL -1 2>/dev/null # all that the program has left; the first process is spared
done
