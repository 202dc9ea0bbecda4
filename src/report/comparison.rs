//! Several policies on one workload, side by side.

use serde::Serialize;

use super::Align::{Left, Right};
use super::{Look, OptimumKind, Report, Table, csv};
use crate::text::{counted, seconds};

const BAR_CELLS: f64 = 20.0;

/// One policy's runs, and the report of the first.
pub(crate) struct Entrant {
    pub first: Report,
    runs: Vec<Run>,
}

#[derive(Debug, Clone, Serialize)]
struct Run {
    batch: Option<String>,
    seed: u64,
    sum_completion_s: f64,
    optimum_s: f64,
    optimum_kind: OptimumKind,
    model_sum_completion_s: Option<f64>,
}

impl Entrant {
    pub fn new(first: Report) -> Self {
        Self { runs: vec![Run::of(&first)], first }
    }

    pub fn add(&mut self, report: &Report) {
        self.runs.push(Run::of(report));
    }
}

impl Run {
    fn of(report: &Report) -> Self {
        let &Report {
            seed, sum_completion_s, optimum_s, optimum_kind, model_sum_completion_s, ..
        } = report;
        Self {
            batch: report.batch.clone(),
            seed,
            sum_completion_s,
            optimum_s,
            optimum_kind,
            model_sum_completion_s,
        }
    }

    fn over_optimum(&self, sum_s: f64) -> f64 {
        if self.optimum_s > 0.0 { sum_s / self.optimum_s } else { 1.0 }
    }
}

/// Means over one policy's runs.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Standing {
    pub policy: &'static str,
    pub repeats: usize,
    pub sum_completion_s: f64,
    pub ratio: f64,
    pub ratio_min: f64,
    pub ratio_max: f64,
    pub ratio_stddev: f64,
    pub model_ratio: Option<f64>,
    /// The sum over that of the run in shortest-first order.
    pub ratio_to_opt_run: Option<f64>,
}

pub(crate) struct Comparison {
    pub entrants: Vec<Entrant>,
    pub standings: Vec<Standing>,
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

impl Comparison {
    pub fn new(entrants: Vec<Entrant>) -> Self {
        let mean_sum_s =
            |entrant: &Entrant| mean(entrant.runs.iter().map(|run| run.sum_completion_s));
        let opt_s = entrants.iter().find(|entrant| entrant.first.policy == "opt").map(mean_sum_s);
        let standing = |entrant: &Entrant| {
            let ratios = || entrant.runs.iter().map(|run| run.over_optimum(run.sum_completion_s));
            let models =
                entrant.runs.iter().map(|run| Some(run.over_optimum(run.model_sum_completion_s?)));
            let (ratio, repeats) = (mean(ratios()), entrant.runs.len());
            Standing {
                policy: entrant.first.policy,
                repeats,
                sum_completion_s: mean_sum_s(entrant),
                ratio,
                ratio_min: ratios().fold(f64::INFINITY, f64::min),
                ratio_max: ratios().fold(0.0, f64::max),
                ratio_stddev: (ratios().map(|it| (it - ratio).powi(2)).sum::<f64>()
                    / (repeats - 1).max(1) as f64)
                    .sqrt(),
                model_ratio: models.sum::<Option<f64>>().map(|sum| sum / repeats as f64),
                ratio_to_opt_run: opt_s
                    .filter(|&it| it > 0.0)
                    .map(|opt_s| mean_sum_s(entrant) / opt_s),
            }
        };
        Self { standings: entrants.iter().map(standing).collect(), entrants }
    }

    pub fn reports(&self) -> impl Iterator<Item = &Report> {
        self.entrants.iter().map(|entrant| &entrant.first)
    }

    fn simulated(&self) -> bool {
        self.reports().all(|report| report.simulated)
    }

    pub fn title(&self) -> String {
        let Some(Entrant { first, runs }) = self.entrants.first() else {
            return "No run was completed".to_owned();
        };
        let runs = counted(runs.len(), if first.simulated { "simulation" } else { "run" });
        format!("{}; {runs} of each policy, from seed {}", first.shape(), first.seed)
    }

    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = vec![
            "The ratio is a run's sum of completion times over the optimum for the CPU times measured in that run. Lower is better.".to_owned(),
        ];
        if !self.simulated() {
            remarks.push(
                "opt really ran the jobs shortest first, by their measured sizes. Slicing cools caches, which swells the sizes and flatters a ratio; the last column is free of that.".to_owned(),
            );
        }
        let mut runs = self.entrants.iter().flat_map(|entrant| &entrant.runs);
        if runs.any(|run| run.optimum_kind == OptimumKind::LowerBound) {
            remarks.push(
                "In some runs the optimum is only a lower bound; their own reports say why."
                    .to_owned(),
            );
        }
        remarks
    }

    /// The titles, then one row for each policy.
    pub fn cells(&self) -> Vec<Vec<String>> {
        let ratio = |ratio: Option<f64>| {
            ratio.map_or_else(|| "-".to_owned(), |ratio| format!("{ratio:.3}"))
        };
        let titles =
            ["policy", "sum", "ratio", "range", "fluid model", "over opt run"].map(str::to_owned);
        let rows = self.standings.iter().map(|it| {
            let range = format!("{:.3}–{:.3}", it.ratio_min, it.ratio_max);
            [
                it.policy.to_owned(),
                seconds(it.sum_completion_s),
                ratio(Some(it.ratio)),
                range,
                ratio(it.model_ratio),
                ratio(it.ratio_to_opt_run),
            ]
        });
        let columns = titles.len() - usize::from(self.simulated());
        [titles].into_iter().chain(rows).map(|row| row[..columns].to_vec()).collect()
    }

    pub fn to_text(&self, look: Look) -> String {
        let worst = self.standings.iter().map(|it| it.ratio).fold(1.0, f64::max);
        let mut rows = self.cells().into_iter();
        let titles = rows.next().unwrap_or_default();
        let mut table =
            Table::new(&[&[Left][..], &vec![Right; titles.len() - 1], &[Left]].concat());
        table.row(titles.iter().map(|title| look.dim(title)));
        for (row, standing) in rows.zip(&self.standings) {
            let bar = "█".repeat((standing.ratio / worst * BAR_CELLS).round() as usize);
            table.row(row.into_iter().chain([look.paint(console::Style::new().cyan(), bar)]));
        }
        let remarks: String = self.remarks().iter().map(|remark| look.paragraph(remark)).collect();
        format!("{}\n\n{}\n{remarks}", look.bold(self.title()), table.render())
    }

    pub fn to_csv(&self) -> String {
        csv::of_rows(self.standings.iter())
    }

    pub fn to_json(&self) -> impl Serialize {
        #[derive(Serialize)]
        struct Policy<'a> {
            #[serde(flatten)]
            standing: &'a Standing,
            runs: &'a [Run],
        }
        let policies = self
            .standings
            .iter()
            .zip(&self.entrants)
            .map(|(standing, it)| Policy { standing, runs: &it.runs });
        serde_json::json!({"format": 1, "simulated": self.simulated(), "policies": policies.collect::<Vec<_>>()})
    }
}
