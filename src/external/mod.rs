//! A policy in any language: a program that is asked, in lines of JSON, which job should run.
//! docs/own-policy.md describes the protocol.

mod program;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use self::program::Program;
use crate::error::{Error, Result};
use crate::policy::{Job, Policy, Priority, Queue, Revision};
use crate::text::cited;
use crate::workload::JobSpec;

const VERSION: u32 = 1;
/// A policy that needs more questions than this is taken to be stuck on tiny turns.
const MAX_QUESTIONS: u32 = 2_000_000;
const EXAMPLE: &str = r#"{"run": 0, "for_s": 0.1, "reason": "why"}"#;

#[derive(Serialize)]
struct Question<'a> {
    version: u32,
    now_s: f64,
    cpus: usize,
    jobs: Vec<&'a WaitingJob>,
    ended: Vec<EndedJob>,
}

#[derive(Default, Serialize)]
struct WaitingJob {
    id: usize,
    name: String,
    release_s: f64,
    prediction_s: Option<f64>,
    rank: Option<f64>,
    service_s: f64,
    #[serde(skip_serializing_if = "String::is_empty")]
    kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    work: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    weight: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    progress: Option<f64>,
}

#[derive(Serialize)]
struct EndedJob {
    id: usize,
    size_s: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Answer {
    run: Chosen,
    for_s: Option<f64>,
    reason: Option<String>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "`run` must be a job's id, or a list of them")]
enum Chosen {
    One(usize),
    Several(Vec<usize>),
}

pub(crate) struct External {
    program: Program,
    names: Vec<String>,
    waiting: BTreeMap<usize, WaitingJob>,
    /// The jobs that have ended since the last question.
    ended: Vec<EndedJob>,
    has_ended: Vec<bool>,
    chosen: Vec<usize>,
    must_ask: bool,
    questions: u32,
}

impl External {
    pub fn start(command: &str, jobs: &[JobSpec]) -> Result<Box<dyn Policy>> {
        Ok(Box::new(Self {
            program: Program::start(command)?,
            names: jobs.iter().map(|job| job.name.clone()).collect(),
            waiting: BTreeMap::new(),
            ended: Vec::new(),
            has_ended: vec![false; jobs.len()],
            chosen: Vec::new(),
            must_ask: false,
            questions: 0,
        }))
    }

    /// Asks the program and applies its answer. An error tells the user how to fix the program.
    fn ask(&mut self, queue: &mut dyn Queue) -> Result<(), String> {
        self.questions += 1;
        if self.questions > MAX_QUESTIONS {
            return Err(format!(
                "has been asked {MAX_QUESTIONS} times. Give longer turns in `for_s`."
            ));
        }
        for job in self.waiting.values_mut() {
            job.service_s = queue.service_s(job.id);
        }
        let line = self.program.ask(&Question {
            version: VERSION,
            now_s: queue.now_s(),
            cpus: queue.cpus(),
            jobs: self.waiting.values().collect(),
            ended: std::mem::take(&mut self.ended),
        })?;
        let Answer { run, for_s, reason } = serde_json::from_str(&line).map_err(|cause| {
            format!(
                "answered {}, which is not an answer ({cause}). Print one line such as {EXAMPLE} for \
                 each question, and anything else to standard error.",
                cited(line.trim())
            )
        })?;
        let chosen = match run {
            Chosen::One(job) => vec![job],
            Chosen::Several(jobs) => jobs,
        };
        self.check(&chosen, for_s)?;
        for job in std::mem::replace(&mut self.chosen, chosen) {
            queue.set(job, unchosen_priority(job));
        }
        let reason = reason.unwrap_or_else(|| "your policy chose it".to_owned());
        for (place, &job) in self.chosen.iter().enumerate() {
            let turn = Priority::fixed_for(place as f64, for_s.unwrap_or(f64::INFINITY));
            queue.set(job, turn.because(reason.clone()));
        }
        Ok(())
    }

    fn check(&self, chosen: &[usize], for_s: Option<f64>) -> Result<(), String> {
        const HINT: &str = "Choose an `id` from the `jobs` of the latest question, which are just the unfinished ones.";
        match chosen.iter().find(|job| !self.waiting.contains_key(job)) {
            Some(&job) if self.has_ended.get(job) == Some(&true) => {
                Err(format!("chose job {job} ({}), which has already finished. {HINT}", cited(&self.names[job])))
            }
            Some(job) => Err(format!("chose job {job}, which does not exist or has not arrived. {HINT}")),
            None if chosen.is_empty() => Err(format!("chose no job, but a CPU may not idle while one waits. {HINT}")),
            None if for_s.is_some_and(|for_s| for_s <= 0.0) => {
                Err("gave a turn of no length. Make `for_s` positive, or leave it out to run until a job arrives or ends.".to_owned())
            }
            None => Ok(()),
        }
    }
}

/// The priority of unchosen jobs: they get a CPU, in file order, only if the chosen cannot use it.
fn unchosen_priority(job: usize) -> Priority {
    Priority::fixed(job as f64).in_class(1).because("your policy left this CPU free")
}

impl Policy for External {
    fn arrive(&mut self, Job { id, prediction_s, rank, weight, .. }: Job, queue: &mut dyn Queue) {
        let name = self.names[id].clone();
        let release_s = queue.now_s();
        let weight = Some(weight).filter(|&weight| weight != 1.0);
        let job =
            WaitingJob { id, name, release_s, prediction_s, rank, weight, ..Default::default() };
        self.waiting.insert(id, job);
        queue.set(id, unchosen_priority(id));
        self.must_ask = true;
    }

    fn revise(&mut self, id: usize, revision: Revision<'_>, _queue: &mut dyn Queue) {
        let Some(job) = self.waiting.get_mut(&id) else { return };
        match revision {
            Revision::Clues(clues) => {
                job.kind = clues.kind.clone();
                job.work = clues.work;
            }
            Revision::Progress { share, .. } => job.progress = Some(share),
        }
    }

    fn review(&mut self, _job: usize, _queue: &mut dyn Queue) {
        self.must_ask = true;
    }

    fn end(&mut self, id: usize, size_s: Option<f64>, _queue: &mut dyn Queue) {
        self.waiting.remove(&id);
        self.ended.push(EndedJob { id, size_s });
        self.has_ended[id] = true;
        self.must_ask = true;
    }

    fn decide(&mut self, queue: &mut dyn Queue) -> Result<()> {
        if !std::mem::take(&mut self.must_ask) || self.waiting.is_empty() {
            return Ok(());
        }
        self.ask(queue).map_err(|problem| {
            // Ask the program nothing more while the batch's jobs are being ended.
            self.waiting.clear();
            let command = cited(&self.program.command);
            Error::Failure(format!("at {:.3} s, the policy {command} {problem}", queue.now_s()))
        })
    }
}
