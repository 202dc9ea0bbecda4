//! Carries out a call of `each` or `parallel`.
//!
//! ```text
//! input ─► supply ─► feeder ─► driver ─► printer ─► output
//!                      ▲          ▲─────────┤
//!                      └────────────────────┘ how far it is
//! ```

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::sync::mpsc;
use std::time::Duration;

use nix::sys::signal::Signal;
use tempfile::TempDir;
use tracing::info;

use super::feeder::{BATCH_BULK, Feeder, Ledger};
use super::options::Call;
use super::supply::Supply;
use crate::cli::Ending;
use crate::cli::formats::print_with;
use crate::driver::{Finished, Subscriber};
use crate::error::{Context, Result, refuse};
use crate::executor::Run;
use crate::output::JobLog;
use crate::output::ResultsWriter;
use crate::output::ResumeFilter;
use crate::output::can_drain;
use crate::output::exports;
use crate::output::{Printer, remove_blocks};
use crate::record::Spool;
use crate::settings::HaltRule;
use crate::settings::{PolicyKind, Settings};
use crate::shell::Dialect;
use crate::workload::each::{Jobs, Manner, TableFormat};
use crate::workload::{JobSpec, MAX_JOBS, OsText, Workload};

/// How long the first job waits for others to be compared with.
const FIRST_PATIENCE: Duration = Duration::from_millis(50);
/// `parallel` starts once it has so many jobs. `each` first looks at all that a batch can hold.
const FIRST_JOBS: usize = 10_000;
/// How far to read beyond the job slots, where there is nothing to choose.
const JOBS_AHEAD: usize = 1_000;
const BLOCKS_AHEAD: usize = 2;
const MOST_BLOCKS: usize = 256;

impl Call {
    pub fn execute(self) -> Result<Ending> {
        self.check()?;
        let spool = self.make_spool()?;
        let manner = Manner {
            dialect: self.dialect,
            shell: self.shell.clone(),
            job_slots: self.job_slots,
            keeps_order: self.shared.printing.keep_order,
            spool: spool.iter().map(TempDir::path).collect(),
        };
        let done = self.done()?;
        let jobs = Jobs::open(&self.shared.recipe, manner)?;
        let results = self.shared.recipe.output.results.as_ref();
        let saver = results.map(|path| ResultsWriter::new(path, jobs.names(), self.resumes()));
        let mut supply = Supply::new(jobs, done);
        let first = self.first_jobs(&mut supply)?;
        if self.shared.starting.dry_run {
            return self.print_commands(first, supply);
        }
        if first.is_empty() {
            if self.dialect == Dialect::Each {
                info!("There is nothing to run.");
            } else if let Some(mut log) = self.shared.log.log(self.resumes()) {
                log.write(&[])?;
            }
            return Ok(Ending::Success);
        }
        let finished = self.run(first, supply, saver, spool.as_ref().map(TempDir::path))?;
        self.conclude(finished)
    }

    fn check(&self) -> Result<()> {
        let (shared, pipe) = (&self.shared, &self.shared.recipe.pipe);
        if pipe.pipe && pipe.round_robin && self.rules.retries.is_some_and(|it| it > 0) {
            refuse!("--retries cannot give a job of --round-robin its blocks again; leave one out");
        }
        let local = [
            ("--pipe", pipe.pipe),
            ("--halt", self.halt.is_some_and(|rule| rule.among(1).is_some())),
            ("--delay", shared.starting.delay.is_some()),
            ("--line-buffer or -u", shared.printing.options(false).live.is_some()),
        ];
        match local.into_iter().find(|&(_, is_given)| is_given && shared.cluster.is_wanted()) {
            Some((option, _)) => {
                refuse!("{option} works only on this machine; leave out that or --slurm")
            }
            None => Ok(()),
        }
    }

    /// For blocks, and for output that is not kept.
    fn make_spool(&self) -> Result<Option<TempDir>> {
        if self.dialect == Dialect::Each && !self.shared.recipe.pipe.pipe {
            return Ok(None);
        }
        let folder = self.shared.recipe.command.tmpdir.clone().unwrap_or_else(std::env::temp_dir);
        let spool = tempfile::Builder::new().prefix("soonest-").tempdir_in(&folder);
        let cure =
            || format!("cannot make a folder in {} (--tmpdir names another)", folder.display());
        spool.map(Some).or_refuse(cure)
    }

    fn resumes(&self) -> bool {
        self.shared.starting.resume || self.shared.starting.resume_failed
    }

    fn done(&self) -> Result<ResumeFilter> {
        let (recipe, only_successes) = (&self.shared.recipe, self.shared.starting.resume_failed);
        let has_files =
            recipe.output.results.as_ref().is_some_and(|it| TableFormat::of(it).is_none());
        match self.shared.log.path() {
            _ if !self.resumes() => Ok(ResumeFilter::Nothing),
            // All blocks have the same command.
            Some(log) if self.dialect == Dialect::Each && !recipe.pipe.pipe => {
                ResumeFilter::by_command(log, only_successes)
            }
            Some(log) => ResumeFilter::by_number(log, only_successes),
            None if has_files => Ok(ResumeFilter::Saved),
            None => refuse!("--resume needs a --joblog, or --results in files, to go by"),
        }
    }

    /// The option that needs every job before the first can start, if there is one.
    fn needs_all_jobs(&self) -> Option<&'static str> {
        let shared = &self.shared;
        let options = [
            ("--slurm", shared.cluster.is_wanted()),
            ("--bound", shared.scheduling.settings().bound.is_some()),
            ("--rank-by-size", shared.recipe.lists.rank_by_size),
            (
                "--explain or --policy-command",
                (shared.study.explain || shared.study.policy_command.is_some()),
            ),
            ("--halt with a percentage", self.halt.is_some_and(HaltRule::needs_all_jobs)),
        ];
        options.into_iter().find_map(|(option, is_given)| is_given.then_some(option))
    }

    /// Whatever is wrong with these is refused before anything runs.
    fn first_jobs(&self, supply: &mut Supply) -> Result<Vec<JobSpec>> {
        let Some(option) = self.needs_all_jobs() else {
            let most = match self.dialect {
                Dialect::Each if !self.shared.recipe.pipe.pipe => MAX_JOBS,
                _ => FIRST_JOBS.min(self.window()),
            };
            let jobs = supply.take(most, Some(FIRST_PATIENCE))?;
            return supply.check().map(|()| jobs);
        };
        if self.shared.recipe.pipe.pipe && self.shared.recipe.pipe.round_robin {
            refuse!("{option} needs all jobs before it can begin, which --round-robin cannot give");
        }
        let jobs = supply.take(MAX_JOBS, None)?;
        if !supply.take(1, None)?.is_empty() {
            refuse!(
                "{option} needs all jobs before it can begin, and they are more than the limit of {MAX_JOBS} jobs; split them into several batches"
            );
        }
        Ok(jobs)
    }

    /// How many jobs may have been read and not have ended.
    fn window(&self) -> usize {
        let under_way = self.max_running.map_or(usize::MAX, Into::into);
        if self.shared.recipe.pipe.pipe {
            under_way.min(MOST_BLOCKS.max(self.job_slots.get())).saturating_add(BLOCKS_AHEAD)
        } else if self.is_in_order {
            under_way.saturating_add(JOBS_AHEAD).min(BATCH_BULK)
        } else {
            BATCH_BULK
        }
    }

    fn print_commands(&self, mut jobs: Vec<JobSpec>, mut supply: Supply) -> Result<Ending> {
        let (mut result, job_slots) = (Ok(()), self.max_running.map_or(usize::MAX, Into::into));
        print_with(|out| {
            while !jobs.is_empty() {
                for (job, delivery) in
                    jobs.iter().filter_map(|job| Some((job, job.delivery.as_ref()?)))
                {
                    let job_slot = 1 + delivery.position % job_slots;
                    if let Some(tag) = &delivery.tag {
                        out.write_all(&[tag.in_slot(job_slot).bytes(), b"\t"].concat())?;
                    }
                    out.write_all(&[&job.shown(job_slot)[..], b"\n"].concat())?;
                }
                out.flush()?;
                remove_blocks(&jobs);
                jobs = supply.take(self.window(), Some(Duration::ZERO)).unwrap_or_else(|error| {
                    result = Err(error);
                    Vec::new()
                });
            }
            Ok(())
        })?;
        result.map(|()| Ending::Success)
    }

    fn settings(&self, workload: &mut Workload) -> Settings {
        let asked = self.shared.scheduling.settings();
        let is_of_the_paper = self.shared.recipe.lists.rank_by_size
            || asked.lambda.or(asked.rho).or(asked.xi).is_some();
        workload.settings.policy = Some(match (is_of_the_paper, self.is_in_order) {
            (true, _) => workload.papers_policy(),
            (false, true) => PolicyKind::Kernel,
            (false, false) => PolicyKind::Auto,
        });
        let cpus = self.resources.cpu_ids().map_or(1, |ids| ids.len());
        Settings {
            max_running: self.max_running,
            halt: self.halt.and_then(|rule| rule.among(workload.jobs.len())),
            // Its jobs may wait for each other, or hold connections, as they can under GNU parallel.
            serves_all: self.dialect == Dialect::Parallel
                && self.max_running.is_none_or(|most| most.get() > cpus),
            delay_s: self.shared.starting.delay,
            ..asked
        }
    }

    fn check_exports(&self, jobs: &[JobSpec]) -> Result<()> {
        let shared = &self.shared;
        let table = shared.recipe.output.results.as_deref();
        let table = table
            .filter(|it| TableFormat::of(it).is_some() && it.file_stem() != Some("-".as_ref()));
        let outputs: Vec<&Path> =
            self.formats.files().chain(shared.log.path()).chain(table).collect();
        // GNU parallel lets a job read its log.
        let is_strict = self.dialect == Dialect::Each || self.formats.has_files();
        let named = jobs.iter().filter(|_| is_strict).flat_map(JobSpec::named_paths);
        let inputs = shared.recipe.files().map(PathBuf::from).chain(named);
        exports::check(&outputs, inputs.chain(shared.study.program()))
    }

    fn run(
        &self,
        first: Vec<JobSpec>,
        supply: Supply,
        saver: Option<ResultsWriter>,
        spool: Option<&Path>,
    ) -> Result<Finished> {
        let shared = &self.shared;
        let mut workload = self.rules.apply(Workload::from_jobs("the arguments", first)?);
        workload.name = shared.recipe.name();
        self.check_exports(&workload.jobs)?;
        if self.dialect == Dialect::Each && !supply.has_ended() {
            shared.log.check_is_a_log()?;
        }
        let settings = self.settings(&mut workload);
        let settings = Settings { explain: shared.study.explain, ..settings };
        let own = shared.study.start_policy(&workload)?;

        let (tell_feeder, consumed) = mpsc::channel();
        let mut log = shared.log.log(self.resumes());
        let mut subscribers: Vec<Subscriber> = Vec::new();
        if self.dialect == Dialect::Each {
            subscribers.extend(log.take().map(JobLog::into_subscriber));
        }
        let options = shared.printing.options(self.shows_command);
        let can_drain = options.live.is_some()
            && !options.keeps_order
            && saver.is_none()
            && spool.is_some_and(can_drain);
        let mut printer = Printer::new(options, saver);
        printer.log = log;
        printer.feeder = Some(tell_feeder);
        let reader_left = printer.reader_left.clone();
        let with_reader = |finished: Finished| {
            let broken_pipe = reader_left.load(Ordering::Relaxed).then_some(Signal::SIGPIPE);
            Finished { signal: finished.signal.or(broken_pipe), ..finished }
        };
        let spool = spool.filter(|_| self.dialect == Dialect::Parallel);
        let spool = spool.map(|it| (if can_drain { Spool::Drained } else { Spool::Whole }, it));
        subscribers.push(printer.into_subscriber());
        subscribers.extend(shared.progress.line(self.volume.quiet).subscriber());

        let mut run = Run::new(workload, settings, self.resources.clone());
        if !supply.has_ended() {
            let most = if self.reports() { MAX_JOBS } else { BATCH_BULK };
            let feeder = Feeder {
                supply,
                rules: self.rules.clone(),
                consumed,
                window: self.window(),
                least_room: if shared.recipe.pipe.pipe { 1 } else { self.window() / 16 },
                ledger: Ledger::new(&run.workload.jobs, most),
            };
            run.feed = Some(Box::new(move |sink| feeder.run(sink)));
        }
        let spool = spool.map(|(spool, folder)| (spool, OsText::new(folder)));
        shared
            .cluster
            .executor()
            .execute(Run { subscribers, own_policy: own, spool, ..run })
            .map(with_reader)
    }
}
