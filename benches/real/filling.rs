//! `-j auto` beside `xargs -P` with every likely guess, and beside GNU parallel, on two CPUs.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::time::Duration;

use crate::harness::{Fallible, SOONEST, Scratch, Spread, is_installed, job_cpus, now_s};
use crate::witness;

const GUESSES: [usize; 5] = [1, 2, 4, 8, 16];
const ROUNDS: usize = 3;
const TARGET: f64 = 1.1;

/// A count of jobs, and the CPU time, the threads and the time of waiting of each.
type Shape = (usize, f64, usize, f64);

pub fn shapes() -> Fallible<()> {
    let [computing, threaded, waiting] = [(0.25, 1, 0.0), (0.6, 2, 0.0), (0.01, 1, 0.5)]
        .map(|(cpu_s, threads, waiting_s)| move |count| (count, cpu_s, threads, waiting_s));
    let batches: [(&str, &[Shape], f64); 5] = [
        ("16 that compute", &[computing(16)], TARGET),
        ("6 with two threads", &[threaded(6)], TARGET),
        ("32 that compute for a quarter of their time", &[(32, 0.12, 1, 0.36)], TARGET),
        ("64 that wait", &[waiting(64)], TARGET),
        ("A mix of 8, 3 and 16 of those", &[computing(8), threaded(3), waiting(16)], 0.9),
    ];
    for (name, shapes, sum_target) in batches {
        let scratch = Scratch::new()?;
        let mut jobs: Vec<&Shape> =
            shapes.iter().flat_map(|shape| std::iter::repeat_n(shape, shape.0)).collect();
        // 7 has no factor in common with any of the counts, so this interleaves the shapes.
        jobs = (0..jobs.len()).map(|job| jobs[7 * job % jobs.len()]).collect();
        for (job, (_, cpu_s, threads, waiting_s)) in jobs.iter().enumerate() {
            scratch.write(
                &format!("{job:03}"),
                format!("{job:03} {cpu_s:.3} {threads} {waiting_s:.3} 0"),
            )?;
        }
        let command = format!("{} {{}}", witness::by_shape(&scratch)?);
        compare(&scratch, name, &command, jobs.len(), sum_target)?;
    }
    Ok(())
}

pub fn programs() -> Fallible<()> {
    let scratch = Scratch::new()?;
    let witness = witness::of_program(&scratch)?;
    scratch.shell("seq 400000 > numbers")?;
    scratch.write(
        "Makefile",
        "all: a b c d e f\n%:\n\t@gzip -9 < numbers > /dev/null\nMakefile: ;\n",
    )?;
    scratch.write("fit.py", "import numpy\na = numpy.random.rand(500, 500)\nfor _ in range(3): a = numpy.linalg.inv(a)\n")?;
    let has_numpy = scratch.shell("/usr/bin/python3 -c 'import numpy' 2> /dev/null").is_ok();
    let download = format!("curl -s --noproxy 127.0.0.1 http://127.0.0.1:{}/", serve()?);
    for (name, command, jobs, is_there) in [
        ("xz -T2", "xz -T2 --block-size=256k -c numbers", 6, is_installed("xz")),
        (
            "ImageMagick",
            "convert -size 700x700 xc:gray +noise random -blur 0x4 null:",
            8,
            scratch.shell("convert xc:gray null: 2> /dev/null").is_ok(),
        ),
        ("NumPy", "/usr/bin/python3 fit.py", 10, has_numpy),
        ("make -j2", "make -s -j2", 6, is_installed("make")),
        ("curl", &download, 120, is_installed("curl")),
    ] {
        if is_there {
            compare(&scratch, name, &format!("{witness} {{}} {command}"), jobs, TARGET)?;
        } else {
            println!("{name}: not installed");
        }
    }
    Ok(())
}

/// Starts a server that answers four requests at a time, each after 0.1 s. Returns its port.
fn serve() -> Fallible<u16> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    for _ in 0..4 {
        let listener = listener.try_clone()?;
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let _ =
                    BufReader::new(&client).lines().map_while(Result::ok).find(String::is_empty);
                std::thread::sleep(Duration::from_millis(100));
                let _ = client.write_all(b"HTTP/1.0 200 OK\r\n\r\n");
            }
        });
    }
    Ok(listener.local_addr()?.port())
}

/// Runs `command` for the numbers below `jobs` under each runner. Each run of soonest is a first run.
fn compare(
    scratch: &Scratch,
    name: &str,
    command: &str,
    jobs: usize,
    sum_target: f64,
) -> Fallible<()> {
    let cpus = job_cpus(2)?;
    let end_and_sum_s = |runner: &str| -> Fallible<[f64; 2]> {
        let start_s = now_s();
        scratch
            .shell(&format!("seq -f %03g 0 {} | taskset -c {cpus} {runner} {command}", jobs - 1))?;
        let heard = witness::hear(scratch)?;
        let end_s = heard.iter().map(|it| it.ended_s - start_s).fold(0.0, f64::max);
        Ok([end_s, witness::sum_since(start_s, &heard)])
    };
    scratch.create_state()?;
    let mut runners = vec![format!("'{SOONEST}' each -q -j auto --no-history")];
    runners.extend(GUESSES.map(|guess| format!("xargs -P{guess} -I{{}}")));
    runners.extend(
        is_installed("parallel").then(|| "env HOME=$PWD parallel --will-cite -q".to_owned()),
    );

    // After the first round, a runner that is far from the best on both figures keeps that result.
    let mut results: Vec<Vec<[f64; 2]>> =
        runners.iter().map(|it| Ok(vec![end_and_sum_s(it)?])).collect::<Fallible<_>>()?;
    let best = |results: &[Vec<[f64; 2]>], figure: usize| {
        let medians = results[1..=GUESSES.len()]
            .iter()
            .map(|runs| Spread::of(runs.iter().map(|it| it[figure])).median);
        medians.zip(GUESSES).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
    };
    for _ in 1..ROUNDS {
        for (at, runner) in runners.iter().enumerate().take(1 + GUESSES.len()) {
            if at == 0
                || (0..2).any(|figure| results[at][0][figure] < 1.2 * best(&results, figure).0)
            {
                results[at].push(end_and_sum_s(runner)?);
            }
        }
    }
    println!("{name}");
    for (figure, what, target) in [(0, "end", TARGET), (1, "sum", sum_target)] {
        let (best_s, guess) = best(&results, figure);
        Spread::of(results[0].iter().map(|it| it[figure] / best_s))
            .judge(&format!("  The {what}, over xargs -P{guess}"), target);
        if let Some(gnu) = results.get(1 + GUESSES.len()) {
            println!("    GNU parallel: {:.2}", gnu[0][figure] / best_s);
        }
    }
    Ok(())
}
