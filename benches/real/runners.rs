//! The runners that are compared, and how each is called.

/// Shell scripts that run the jobs on `$CPUS` CPUs. A daemon is up before the clock starts.
pub struct Runner {
    pub name: &'static str,
    /// It takes part only if this is installed.
    pub program: &'static str,
    pub before: &'static str,
    pub run: &'static str,
    pub after: &'static str,
}

const fn plain(name: &'static str, program: &'static str, run: &'static str) -> Runner {
    Runner { name, program, before: "", run, after: "" }
}

/// It needs a file for each job, in the folder `in`.
pub const BY_SIZE: &str = "`ls -Sr \\| xargs`";

pub const PEERS: [Runner; 6] = [
    plain("`xargs`", "xargs", r"xargs -d '\n' -P$CPUS -n1 sh -c < commands"),
    plain("`xargs -P0`", "xargs", r"xargs -d '\n' -P0 -n1 sh -c < commands"),
    plain(BY_SIZE, "xargs", "ls -Sr in | xargs -P$CPUS -I{} ./job witness {} gzip -c in/{}"),
    plain("GNU parallel", "parallel", "parallel --will-cite -j$CPUS < commands"),
    Runner {
        name: "task-spooler",
        program: "tsp",
        before: "tsp -S $CPUS",
        run: r#"ids=$(while read -r job; do tsp sh -c "$job"; done < commands)
                for id in $ids; do tsp -w $id; done"#,
        after: "tsp -K",
    },
    Runner {
        name: "pueue",
        program: "pueued",
        before: "pueued > /dev/null 2>&1 &
                 until pueue parallel $CPUS 2> /dev/null; do sleep 0.05; done",
        run: r#"while read -r job; do pueue add -- "$job"; done < commands; pueue wait -q"#,
        after: "pueue shutdown",
    },
];

pub const HALF_PREDICTED: &str = "`auto`, half predicted";
pub const SECOND_RUN: &str = "`auto`, second run";

/// With the arguments of `soonest run`. The first run leaves the history for the second.
pub const OURS: [(&str, &str); 6] = [
    ("`auto`, first run", "none.json --policy auto"),
    (SECOND_RUN, "none.json --policy auto"),
    (HALF_PREDICTED, "half.json --policy auto --no-history"),
    ("`preferential`, none predicted", "none.json --no-history"),
    ("`preferential`, half predicted", "half.json --no-history"),
    ("`preferential`, all predicted", "all.json --no-history"),
];
