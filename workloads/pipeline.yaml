# About ten seconds of real work in three steps, over files of unlike sizes, in pipeline.out.
# No job has a prediction. Try it on two CPUs: soonest run workloads/pipeline.yaml -j 2
name: pipeline
defaults:
  env: {LC_ALL: C}
jobs:
  - {name: folder, command: mkdir -p pipeline.out}

  - {name: draw-a, after: folder, command: seq 900000 | rev > pipeline.out/a.txt}
  - {name: sort-a, after: draw-a, command: sort --parallel=1 -o pipeline.out/a.sorted pipeline.out/a.txt}
  - {name: pack-a, after: sort-a, command: xz -2 -T1 -c pipeline.out/a.sorted > pipeline.out/a.xz}

  - {name: draw-b, after: folder, command: seq 150000 | rev > pipeline.out/b.txt}
  - {name: sort-b, after: draw-b, command: sort --parallel=1 -o pipeline.out/b.sorted pipeline.out/b.txt}
  - {name: pack-b, after: sort-b, command: xz -2 -T1 -c pipeline.out/b.sorted > pipeline.out/b.xz}

  - {name: draw-c, after: folder, command: seq 2400000 | rev > pipeline.out/c.txt}
  - {name: sort-c, after: draw-c, command: sort --parallel=1 -o pipeline.out/c.sorted pipeline.out/c.txt}
  - {name: pack-c, after: sort-c, command: xz -2 -T1 -c pipeline.out/c.sorted > pipeline.out/c.xz}

  - {name: draw-d, after: folder, command: seq 60000 | rev > pipeline.out/d.txt}
  - {name: sort-d, after: draw-d, command: sort --parallel=1 -o pipeline.out/d.sorted pipeline.out/d.txt}
  - {name: pack-d, after: sort-d, command: xz -2 -T1 -c pipeline.out/d.sorted > pipeline.out/d.xz}

  - {name: draw-e, after: folder, command: seq 400000 | rev > pipeline.out/e.txt}
  - {name: sort-e, after: draw-e, command: sort --parallel=1 -o pipeline.out/e.sorted pipeline.out/e.txt}
  - {name: pack-e, after: sort-e, command: xz -2 -T1 -c pipeline.out/e.sorted > pipeline.out/e.xz}

  - {name: draw-f, after: folder, command: seq 1500000 | rev > pipeline.out/f.txt}
  - {name: sort-f, after: draw-f, command: sort --parallel=1 -o pipeline.out/f.sorted pipeline.out/f.txt}
  - {name: pack-f, after: sort-f, command: xz -2 -T1 -c pipeline.out/f.sorted > pipeline.out/f.xz}

  - {name: draw-g, after: folder, command: seq 100000 | rev > pipeline.out/g.txt}
  - {name: sort-g, after: draw-g, command: sort --parallel=1 -o pipeline.out/g.sorted pipeline.out/g.txt}
  - {name: pack-g, after: sort-g, command: xz -2 -T1 -c pipeline.out/g.sorted > pipeline.out/g.xz}

  - {name: draw-h, after: folder, command: seq 250000 | rev > pipeline.out/h.txt}
  - {name: sort-h, after: draw-h, command: sort --parallel=1 -o pipeline.out/h.sorted pipeline.out/h.txt}
  - {name: pack-h, after: sort-h, command: xz -2 -T1 -c pipeline.out/h.sorted > pipeline.out/h.xz}

  - {name: draw-i, after: folder, command: seq 700000 | rev > pipeline.out/i.txt}
  - {name: sort-i, after: draw-i, command: sort --parallel=1 -o pipeline.out/i.sorted pipeline.out/i.txt}
  - {name: pack-i, after: sort-i, command: xz -2 -T1 -c pipeline.out/i.sorted > pipeline.out/i.xz}

  - {name: draw-j, after: folder, command: seq 80000 | rev > pipeline.out/j.txt}
  - {name: sort-j, after: draw-j, command: sort --parallel=1 -o pipeline.out/j.sorted pipeline.out/j.txt}
  - {name: pack-j, after: sort-j, command: xz -2 -T1 -c pipeline.out/j.sorted > pipeline.out/j.xz}

  - {name: draw-k, after: folder, command: seq 1100000 | rev > pipeline.out/k.txt}
  - {name: sort-k, after: draw-k, command: sort --parallel=1 -o pipeline.out/k.sorted pipeline.out/k.txt}
  - {name: pack-k, after: sort-k, command: xz -2 -T1 -c pipeline.out/k.sorted > pipeline.out/k.xz}

  - {name: draw-l, after: folder, command: seq 180000 | rev > pipeline.out/l.txt}
  - {name: sort-l, after: draw-l, command: sort --parallel=1 -o pipeline.out/l.sorted pipeline.out/l.txt}
  - {name: pack-l, after: sort-l, command: xz -2 -T1 -c pipeline.out/l.sorted > pipeline.out/l.xz}

  - name: sums
    after: [pack-a, pack-b, pack-c, pack-d, pack-e, pack-f, pack-g, pack-h, pack-i, pack-j, pack-k, pack-l]
    command: cksum pipeline.out/*.xz
