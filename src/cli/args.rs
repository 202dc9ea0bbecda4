//! The groups of options that several commands share.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};

use super::demands::Demands;
use crate::error::{Result, refuse};
use crate::external::External;
use crate::linux;
use crate::policy::Policy;
use crate::settings::{Cpus, MAX_CPUS, PolicyKind, Resources, Settings, quantity};
use crate::store::history;
use crate::workload::{JobSpec, Workload};

#[derive(Debug, clap::Args)]
pub(super) struct Source {
    /// A YAML or JSON workload; - is standard input
    #[arg(value_name = "WORKLOAD")]
    pub workload: Option<PathBuf>,
    /// A file of one shell command a line, instead of a workload
    #[arg(long, value_name = "FILE", conflicts_with = "workload")]
    pub commands: Option<PathBuf>,
}

impl Source {
    pub fn path(&self) -> Option<&Path> {
        self.workload.as_deref().or(self.commands.as_deref())
    }

    /// Its own file, and those that its jobs name.
    pub fn files(&self, workload: &Workload) -> impl Iterator<Item = PathBuf> {
        let named = workload.jobs.iter().flat_map(JobSpec::named_paths);
        self.path().map(Path::to_owned).into_iter().chain(named)
    }

    pub fn load(&self) -> Result<Workload> {
        match (&self.workload, &self.commands) {
            (Some(path), _) => Workload::load(path),
            (_, Some(path)) => Workload::load_commands(path),
            _ => refuse!("name a workload file, or a file of commands with --commands; see --help"),
        }
    }
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Scheduling")]
pub(super) struct Scheduling {
    /// Who gets the CPU [default: auto for each, parallel and a workload with after, kind or other
    /// keys beyond the paper's; else preferential, or crrr with ranks]
    #[arg(long, value_name = "NAME", value_parser = policy(), ignore_case = true)]
    pub policy: Option<PolicyKind>,
    #[command(flatten)]
    settings: Settings,
}

impl Scheduling {
    pub fn settings(&self) -> Settings {
        Settings { policy: self.policy, ..self.settings.clone() }
    }
}

fn policy() -> impl TypedValueParser<Value = PolicyKind> {
    let names =
        PolicyKind::ALL.iter().map(|kind| PossibleValue::new(kind.name()).help(kind.summary()));
    PossibleValuesParser::new(names).try_map(|name| name.parse())
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Resources")]
pub(super) struct CpuChoice {
    /// The CPUs for the jobs, by number, such as 1 or 0,2-3, or all [default: one free CPU, or as many as
    /// the widest job needs]
    #[arg(long, value_name = "IDS", value_parser = cpu_ids)]
    cpus: Option<Cpus>,
    /// Any N of the allowed CPUs
    #[arg(short = 'j', long, value_name = "N", conflicts_with = "cpus")]
    jobs: Option<usize>,
}

impl CpuChoice {
    pub fn resources(&self) -> Resources {
        Resources { cpus: self.cpus.clone().or(self.jobs.map(Cpus::Any)), ..Resources::default() }
    }
}

pub(super) fn cpu_ids(text: &str) -> Result<Cpus, String> {
    if text.trim().eq_ignore_ascii_case("all") {
        return Ok(Cpus::Any(linux::usable_cpus().get()));
    }
    let id = |text: &str| text.trim().parse().ok().filter(|&id: &usize| id < MAX_CPUS);
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(id(first)?..=id(last)?).filter(|range| !range.is_empty())
    };
    let ranges: Option<Vec<_>> = text.split(',').map(range).collect();
    let ranges = ranges
        .ok_or(format!("write CPU numbers below {MAX_CPUS}, such as 1 or 0,2-3, or `all`"))?;
    Ok(Cpus::Ids(ranges.into_iter().flatten().collect()))
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Resources")]
pub(super) struct Machine {
    #[command(flatten)]
    cpus: CpuChoice,
    /// What the started jobs may hold together, such as 4G [default: 80% of what is available]
    #[arg(long, value_name = "SIZE", value_parser = quantity::memory)]
    memory: Option<u64>,
}

impl Machine {
    pub fn resources(&self) -> Resources {
        Resources { memory_bytes: self.memory, ..self.cpus.resources() }
    }
}

/// What applies to every job, whatever its workload says.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Jobs")]
pub(super) struct JobRules {
    /// End a job that has been allowed to run for this long
    #[arg(long, value_name = "DURATION", value_parser = quantity::positive_duration, allow_hyphen_values = true)]
    pub timeout: Option<f64>,
    /// Run a job that fails or times out up to N more times
    #[arg(long, value_name = "N", value_parser = quantity::retries)]
    pub retries: Option<u32>,
    /// Never stop a job once it has begun
    #[arg(long)]
    pub no_preempt: bool,
    /// Neither predict from earlier runs nor remember this one
    #[arg(long)]
    pub no_history: bool,
    #[command(flatten)]
    pub demands: Demands,
}

impl JobRules {
    pub fn limit(&self, mut workload: Workload) -> Workload {
        for job in &mut workload.jobs {
            job.timeout_s = self.timeout.or(job.timeout_s);
            job.retries = self.retries.unwrap_or(job.retries);
            job.unstoppable |= self.no_preempt;
        }
        self.demands.apply(workload)
    }

    /// The limits, and the history.
    pub fn apply(&self, mut workload: Workload) -> Workload {
        if !self.no_history {
            history::consult(&mut workload.jobs);
        }
        self.limit(workload)
    }
}

/// For looking into a policy, or trying one's own.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Scheduling")]
pub(super) struct Study {
    /// A policy of your own: a program that is asked which job should run
    #[arg(long, value_name = "PROGRAM", conflicts_with = "policy")]
    policy_command: Option<String>,
    /// List each decision with its reason
    #[arg(long)]
    pub explain: bool,
}

impl Study {
    pub fn is_wanted(&self) -> bool {
        self.explain || self.policy_command.is_some()
    }

    pub fn program(&self) -> Option<PathBuf> {
        self.policy_command.as_deref().map(PathBuf::from)
    }

    /// The settings with `--explain`, and the user's policy, started.
    pub fn apply(
        &self,
        settings: Settings,
        workload: &Workload,
    ) -> Result<(Settings, Option<Box<dyn Policy>>)> {
        let own =
            self.policy_command.as_deref().map(|command| External::start(command, &workload.jobs));
        Ok((Settings { explain: self.explain, ..settings }, own.transpose()?))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(200))]

        #[test]
        fn a_list_of_cpus_reads_back(ids in prop::collection::btree_set(0..40_usize, 1..30)) {
            let ids = Vec::from_iter(ids);
            prop_assert_eq!(cpu_ids(&crate::text::listed(&ids)), Ok(Cpus::Ids(ids)));
        }
    }

    #[test]
    fn a_bad_list_of_cpus_is_refused() {
        for text in ["", "1,", "3-1", "-1", "a", "0-99999999999"] {
            assert!(cpu_ids(text).is_err(), "{text}");
        }
    }
}
