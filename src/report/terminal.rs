//! The report as text.

use std::collections::BTreeMap;
use std::path::Path;

use console::{Style, measure_text_width};

use super::Align::{Left, Right};
use super::figures::was_blocked;
use super::{JobReport, Look, OptimumKind, Report, Table, live, notes, tails, timeline};
use crate::record::Host;
use crate::settings::PolicyKind;
use crate::text::{cited, counted, listed, printable, seconds, seconds_or_dash, shortened};
use crate::workload::PredictionSource;

/// A larger batch gets a summary.
const MOST_ROWS: usize = 40;
const CLEARLY_BETTER: f64 = 0.85;

impl Report {
    pub(crate) fn to_text(&self, look: Look) -> String {
        let sections = [
            self.heading(look),
            self.decision_list(look),
            self.job_table(look),
            self.shard_table(look),
            self.picture(look),
            self.sum_table(look),
            self.commentary(look),
            self.notes.iter().map(|note| look.paragraph(&format!("Note: {note}"))).collect(),
            self.failures(look),
        ];
        sections.into_iter().filter(|section| !section.is_empty()).collect::<Vec<_>>().join("\n")
    }

    /// A few lines, for below the jobs' own output.
    pub(crate) fn to_summary(&self, look: Look) -> String {
        let bound =
            if self.optimum_kind == OptimumKind::Exact { "the optimum" } else { "a lower bound" };
        let ratio = self.ratio.map_or_else(String::new, |ratio| format!(", {ratio:.2} × {bound}"));
        let more = self
            .batch
            .as_ref()
            .map_or_else(String::new, |id| format!("; `soonest report {id}` explains"));
        let (tally, sum) =
            (live::tally(&live::count(&self.record)), seconds(self.sum_completion_s));
        let figures = format!(
            "Sum of completion times {sum}{ratio} ({}, seed {}){more}.",
            self.policy, self.seed
        );
        format!(
            "{}{}{}: {tally}\n{}",
            self.failures(look),
            notes::leftovers(&self.record).map(|note| look.paragraph(&note)).unwrap_or_default(),
            look.bold(self.label()),
            look.paragraph(&figures)
        )
    }

    /// What ran, and where.
    pub(crate) fn title(&self) -> String {
        format!("{}: {}", self.label(), self.shape())
    }

    fn label(&self) -> String {
        let what = match (&self.batch, self.simulated) {
            (_, true) => "Simulation".to_owned(),
            (Some(id), _) => format!("Batch {id}"),
            (None, _) => "Batch".to_owned(),
        };
        let name =
            self.name.as_ref().map_or_else(String::new, |name| format!(" ({})", printable(name)));
        what + &name
    }

    /// `9 jobs on CPU 1, 5 with a prediction`.
    pub(crate) fn shape(&self) -> String {
        let cpus = match (self.simulated, self.cpus.len()) {
            _ if !self.shards.is_empty() => counted(self.shards.len(), "Slurm shard"),
            (true, count) => counted(count, "CPU"),
            (false, 1) => format!("CPU {}", listed(&self.cpus)),
            (false, _) => format!("CPUs {}", listed(&self.cpus)),
        };
        let known = match self.count(|job| job.rank.is_some()) {
            0 => format!(
                "{} with a prediction",
                self.record.jobs.iter().filter(|job| job.prediction_s.is_some()).count()
            ),
            ranked => format!("{ranked} with a rank"),
        };
        format!("{} on {cpus}, {known}", counted(self.jobs.len(), "job"))
    }

    /// The policy in words, and all that it takes to repeat it.
    pub(crate) fn settings(&self) -> [String; 2] {
        let summary = self.record.head.plan.policy.map_or("your own", PolicyKind::summary);
        let settings = [
            self.lambda.map(|lambda| format!("λ = {lambda}")),
            self.rho.map(|rho| format!("ρ = {rho}")),
            self.xi.map(|xi| format!("ξ = {xi:.3}")),
            self.quantum_s.map(|quantum_s| format!("quantum {}", seconds(quantum_s))),
            self.max_running.map(|most| format!("--max-running {most}")),
            Some(format!("seed {}", self.seed)),
        ];
        [
            format!("Policy {}: {summary}", self.policy),
            settings.into_iter().flatten().collect::<Vec<_>>().join(", "),
        ]
    }

    /// What it ran on, and how busy that was before.
    fn machine(&self) -> Option<String> {
        let Host { processor, cpus, memory_bytes, kernel, load } = self.host.as_ref()?;
        let (cpus, gibibytes) = (counted(*cpus, "CPU"), *memory_bytes as f64 / f64::from(1 << 30));
        let line =
            format!("Host: {processor}, {cpus}, {gibibytes:.1} GiB, {kernel}, load {load:.2}.");
        Some(printable(&line).into_owned())
    }

    fn count(&self, which: fn(&JobReport) -> bool) -> usize {
        self.jobs.iter().filter(|job| which(job)).count()
    }

    fn heading(&self, look: Look) -> String {
        let [policy, settings] = self.settings();
        format!("{}\n{policy}\n{}\n", look.bold(self.title()), look.dim(settings))
    }

    fn decision_list(&self, look: Look) -> String {
        let Some(decisions) = &self.decisions else { return String::new() };
        let mut table = Table::new(&[Right, Left]);
        table.row(["at", "the CPU goes to", "because"].map(|title| look.dim(title)));
        for decision in decisions {
            let jobs = look.name(&decision.jobs.join(", "));
            table.row([
                format!("{:.3} s", decision.at_s),
                jobs,
                printable(&decision.reason).into_owned(),
            ]);
        }
        let mixed =
            self.is_fluid() && self.lambda.is_some_and(|lambda| 0.0 < lambda && lambda < 1.0);
        let beside = "Round-robin's share goes to all unfinished jobs throughout.\n";
        table.render() + if mixed { beside } else { "" }
    }

    fn job_table(&self, look: Look) -> String {
        if look.every_job || self.jobs.len() <= MOST_ROWS {
            return self.rows(self.jobs.iter(), look);
        }
        let mut telling: Vec<&JobReport> = self.jobs.iter().collect();
        telling
            .sort_by(|a, b| b.went_wrong().cmp(&a.went_wrong()).then(b.cpu_s.total_cmp(&a.cpu_s)));
        format!(
            "{}. Failures and the longest jobs (-v or --json lists all):\n{}",
            live::tally(&live::count(&self.record)),
            self.rows(telling.into_iter().take(10), look)
        )
    }

    pub(crate) fn rows<'a>(&self, jobs: impl Iterator<Item = &'a JobReport>, look: Look) -> String {
        let ranked = self.count(|job| job.rank.is_some()) > 0;
        let late = self.count(|job| job.release_s > 0.0) > 0;
        let mut aligns = vec![Left, Right, Right, Right, Right, Left];
        let mut titles = vec![
            "job",
            if ranked { "rank" } else { "predicted" },
            "CPU time",
            "first run",
            "completed",
            "result",
        ];
        if late {
            aligns.insert(3, Right);
            titles.insert(3, "released");
        }
        let mut table = Table::new(&aligns);
        table.row(titles.into_iter().map(|title| look.dim(title)));
        let mut remembered = false;
        for job in jobs {
            remembered |= job.prediction_source == Some(PredictionSource::History);
            let mut cells = vec![look.name(&job.name), job.known(), seconds(job.cpu_s)];
            if late {
                cells.push(seconds(job.release_s));
            }
            cells.extend([
                seconds_or_dash(job.first_run_s),
                seconds_or_dash(job.completion_s),
                look.status(job.status, job.result()),
            ]);
            table.row(cells);
        }
        let legends =
            [remembered.then(|| "~ from the history of earlier runs".to_owned()), self.learned()];
        let legends = legends
            .into_iter()
            .flatten()
            .map(|legend| look.dim(look.paragraph(&legend).trim_end()) + "\n");
        table.render() + &legends.collect::<String>()
    }

    /// Where the learned predictions came from.
    fn learned(&self) -> Option<String> {
        let mut counts = BTreeMap::new();
        for basis in self.jobs.iter().filter_map(|job| job.learned_from) {
            *counts.entry(basis).or_insert(0) += 1;
        }
        let parts: Vec<_> =
            counts.iter().map(|(basis, count)| format!("{} ({count})", basis.words())).collect();
        (!parts.is_empty())
            .then(|| format!("≈ learned as the batch ran, from {}", parts.join(", ")))
    }

    fn shard_table(&self, look: Look) -> String {
        let mut table = Table::new(&[Right, Left, Right, Right, Right, Left]);
        table.row(
            ["shard", "host", "CPUs", "jobs", "queue wait", "Slurm's state"]
                .map(|title| look.dim(title)),
        );
        for shard in &self.shards {
            let text =
                |text: &Option<String>| printable(text.as_deref().unwrap_or("-")).into_owned();
            let [number, cpus, jobs] =
                [shard.shard, shard.cpus.len(), shard.jobs].map(|it| it.to_string());
            table.row([
                number,
                text(&shard.host),
                cpus,
                jobs,
                seconds_or_dash(shard.queue_wait_s),
                text(&shard.slurm_state),
            ]);
        }
        if self.shards.is_empty() { String::new() } else { table.render() }
    }

    fn picture(&self, look: Look) -> String {
        let end_s = if self.record.has_ended() {
            self.makespan_s
        } else {
            self.record.head.totals.elapsed_s
        };
        if end_s <= 0.0 {
            return String::new();
        }
        let few = self.jobs.len() <= MOST_ROWS;
        let name = |job: &JobReport| shortened(&printable(&job.name), 28);
        let labels: Vec<String> = if few {
            self.jobs.iter().map(name).collect()
        } else {
            vec!["unfinished jobs".to_owned()]
        };
        let label_width = labels.iter().map(|label| measure_text_width(label)).max().unwrap_or(0);
        let cells = look.width.saturating_sub(label_width + 3).clamp(20, 64);
        let mut table = Table::new(&[Left]);
        for (label, (job, outcome)) in
            labels.into_iter().zip(self.jobs.iter().zip(&self.record.outcomes))
        {
            let bar = if few {
                timeline::bar(job, &outcome.timeline, end_s, cells)
            } else {
                timeline::backlog(self, end_s, cells)
            };
            table.row([label, look.paint(Style::new().cyan(), bar.trim_end())]);
        }
        table.row([
            String::new(),
            look.dim(format!("0{:>rest$}", seconds(end_s), rest = cells - 1)),
        ]);
        if few {
            table.row([String::new(), look.dim(timeline::LEGEND)]);
        }
        table.render()
    }

    /// The measured sum and what it is compared with: a label, the sum, its ratio, its meaning.
    pub(crate) fn sums(&self) -> Vec<[String; 4]> {
        // Part of a batch did not have the CPU to itself, so its optimum would mislead.
        if self.record.head.selection.is_some() {
            return Vec::new();
        }
        let (optimum, meaning) = match self.optimum_kind {
            OptimumKind::Exact => ("Optimum", "shortest first, had every size been known"),
            OptimumKind::LowerBound => {
                ("Optimum (lower bound)", "no schedule beats it, at these CPU times and waits")
            }
        };
        let mut sums = vec![
            (
                "Sum of completion times".to_owned(),
                self.sum_completion_s,
                "each job's time to its result, added up",
            ),
            (optimum.to_owned(), self.optimum_s, meaning),
        ];
        if !self.record.outcomes.iter().any(was_blocked) {
            if let Some(sum_s) = self.model_sum_completion_s
                && !self.is_fluid()
            {
                let meaning = "this policy, if switching cost nothing";
                sums.push((format!("Fluid model, {}", self.policy), sum_s, meaning));
            }
            let at_once = match self.max_running {
                Some(_) => "as many at once as allowed",
                None => "all at once, like xargs -P0",
            };
            let queue = "in file order, like a plain queue";
            for (policy, sum_s, meaning) in
                [("rr", self.model_rr_s, at_once), ("fifo", self.model_fifo_s, queue)]
            {
                if let Some(sum_s) = sum_s
                    && policy != self.policy
                {
                    sums.push((format!("Fluid model, {policy}"), sum_s, meaning));
                }
            }
            if let Some(auto_s) = self.model_auto_s
                && auto_s
                    < CLEARLY_BETTER * self.model_sum_completion_s.unwrap_or(self.sum_completion_s)
            {
                sums.push((
                    "Fluid model, auto".to_owned(),
                    auto_s,
                    "what --policy auto would have given",
                ));
            }
        }
        let times = |sum_s: f64| {
            if self.optimum_s > 0.0 {
                format!("{:.2} ×", sum_s / self.optimum_s)
            } else {
                String::new()
            }
        };
        sums.into_iter()
            .map(|(label, sum_s, meaning)| {
                [label, seconds(sum_s), times(sum_s), meaning.to_owned()]
            })
            .collect()
    }

    fn is_fluid(&self) -> bool {
        self.simulated && self.quantum_s.is_none()
    }

    fn sum_table(&self, look: Look) -> String {
        let mut table = Table::new(&[Left, Right, Right, Left]);
        for (row, [figures @ .., meaning]) in self.sums().into_iter().enumerate() {
            let figures = figures.map(|cell| if row == 0 { look.bold(cell) } else { cell });
            table.row(figures.into_iter().chain([look.dim(meaning)]));
        }
        table.render()
    }

    /// The averages, the prediction error and the bounds, a sentence or two each.
    pub(crate) fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        if let (Some(turnaround), Some(response), Some(waiting)) =
            (self.mean_turnaround_s, self.mean_response_s, self.mean_waiting_s)
        {
            let [turnaround, response, waiting, last] =
                [turnaround, response, waiting, self.makespan_s].map(seconds);
            let mut remark = format!(
                "Mean turnaround {turnaround}, response {response}, waiting {waiting}; all done at {last}"
            );
            if !self.simulated || self.max_running.is_some() {
                remark += &format!("; at most {} under way", self.most_running);
            }
            if !self.is_fluid() {
                remark += &format!("; {}", counted(self.switches as usize, "switch"));
            }
            remarks.push(remark + ".");
        }
        if let Some(error_s) = self.prediction_error_s {
            let predicted = self
                .jobs
                .iter()
                .zip(&self.record.outcomes)
                .filter(|(job, outcome)| job.prediction_s.is_some() && outcome.ran_to_exit());
            let used_s = predicted.map(|(_, outcome)| outcome.cpu_s).sum();
            remarks.push(format!(
                "Prediction error: {} in all, on jobs that used {}.",
                seconds(error_s),
                seconds(used_s)
            ));
        }
        let bounds: Vec<String> = self.bounds.iter().map(|bound| bound.words()).collect();
        remarks.push(self.no_bound.map_or_else(
            || format!("Bound: {}", bounds.join(" ")),
            |why| format!("No bound applies: {why}."),
        ));
        remarks.extend(self.machine());
        remarks
    }

    fn commentary(&self, look: Look) -> String {
        let output = self.record.head.folder.as_ref().map(|folder| {
            format!("Each job's output is in {}\n", printable(&Path::new(folder).to_string_lossy()))
        });
        self.remarks().iter().map(|remark| look.paragraph(remark)).chain(output).collect()
    }

    pub(crate) fn failures(&self, look: Look) -> String {
        let troubled = self.jobs.iter().filter(|job| job.went_wrong() || job.error.is_some());
        let lines = troubled.take(tails::SHOWN).flat_map(|job| {
            let cause = job
                .error
                .as_ref()
                .map_or_else(String::new, |error| format!(": {}", printable(error)));
            let title = look
                .status(job.status, format!("Job {} ({}){cause}", cited(&job.name), job.result()));
            let news = job
                .stderr_tail
                .iter()
                .filter(|line| job.error.as_ref().is_none_or(|it| !line.ends_with(it)));
            [title]
                .into_iter()
                .chain(news.map(|line| format!("  | {}", printable(&shortened(line, 200)))))
        });
        lines.map(|line| line + "\n").collect()
    }
}
