//! One page that needs no network and runs no script.

use super::pictures::{self, escaped};
use super::{Comparison, OptimumKind, Report, live};
use crate::record::Record;
use crate::settings::PolicyKind;
use crate::sim;
use crate::text::{seconds, seconds_or_dash, shortened};

const MAX_ROWS: usize = 1000;
const STYLE: &str = "\
html{color-scheme:light dark;--ink:#222;--paper:#fff}@media(prefers-color-scheme:dark){html{--ink:#ddd;--paper:#16181c}}\
body{font:15px/1.5 system-ui,sans-serif;color:var(--ink);background:var(--paper);max-width:900px;margin:2em auto;padding:0 1em}\
h1{font-size:1.4em;overflow-wrap:anywhere}h2{font-size:1.15em;margin:1.8em 0 .2em}p{margin:.4em 0}svg{max-width:100%}\
.rows{max-height:34em;overflow:auto;margin:1em 0}table{border-collapse:collapse;font-variant-numeric:tabular-nums}\
td,th{padding:.15em .7em;text-align:right;border-bottom:1px solid #8883;white-space:nowrap}\
th{position:sticky;top:0;background:var(--paper)}td:first-child,th:first-child{text-align:left}\
.ways{margin:1em 0}.ways tr:first-child{font-weight:600}";

impl Report {
    pub(crate) fn to_html(&self) -> String {
        // Part of a batch has no optimum of its own.
        let whole = self.record.head.selection.is_none();
        let optimal = whole.then(|| sim::schedule_under(PolicyKind::Opt, &self.record)).flatten();
        let baselines: String =
            self.baselines().iter().map(|baseline| row("td", &baseline.cells())).collect();
        let baselines = format!("<table class=\"ways\">{baselines}</table>\n");
        let results = self.results(optimal.as_ref());
        let mut body =
            if self.shows_makespan_first() { baselines + &results } else { results + &baselines };
        body += &paragraphs(
            &[vec![self.settings().join("; ")], self.remarks(), self.notes.clone()].concat(),
        );

        let ratio = match self.ratio {
            Some(ratio) if whole => format!(", {ratio:.2} × the optimum"),
            _ => String::new(),
        };
        let ideal = if self.optimum_kind == OptimumKind::Exact {
            "The optimum"
        } else {
            "The best order found, on the CPU times alone"
        };
        let mut panels = vec![(
            format!(
                "{}: completion times add up to {}{ratio}",
                self.policy,
                seconds(self.sum_completion_s)
            ),
            &self.record,
        )];
        if let Some(optimal) = &optimal {
            panels.push((format!("{ideal}: {}", seconds(optimal.sum_completion_s())), optimal));
        }
        body += &section(
            "Schedule",
            "An upright mark is a job's completion.",
            &pictures::schedules(&panels),
        );
        let breakpoints = match self.xi {
            Some(_) => {
                " A dashed line is a breakpoint, ξ times a prediction: Switch turns to that job once it has given the unpredicted jobs so much."
            }
            None => "",
        };
        let service =
            format!("A curve ends where its job does; a large batch shows a sample.{breakpoints}");
        body += &section("Service", &service, &pictures::service(self));
        body += &section(
            "Predictions",
            "Jobs above the diagonal were overestimated.",
            &pictures::predictions(self),
        );
        body += &section(
            "Estimates over time",
            "Some of the jobs whose estimates changed as they ran. A dot is the true size.",
            &pictures::revisions(self),
        );
        let which = if self.jobs.len() > MAX_ROWS {
            format!(" The first {MAX_ROWS}; --csv has all.")
        } else {
            String::new()
        };
        let tally = live::tally(&live::count(&self.record));
        page(
            &self.title(),
            &(body + &section("Jobs", &format!("{tally}.{which}"), &table(self.job_cells()))),
        )
    }

    fn results(&self, optimal: Option<&Record>) -> String {
        let has_queue = self.has_models() && self.model_fifo_s.is_some() && self.shards.is_empty();
        let queue =
            has_queue.then(|| sim::schedule_under(PolicyKind::Fifo, &self.record)).flatten();
        let best = if self.optimum_kind == OptimumKind::Exact {
            "the optimum"
        } else {
            "the best order found"
        };
        let own = if self.simulated { self.policy } else { "this run" };
        let curves = [
            (own, Some(&self.record)),
            ("a plain queue", queue.as_ref()),
            (best, optimal.filter(|_| queue.is_some())),
        ];
        let labelled = curves.into_iter().filter_map(|(label, record)| {
            let wait = seconds(self.mean_s(record?.sum_completion_s()));
            Some((format!("{label}: mean wait {wait}"), record?))
        });
        pictures::results(&labelled.collect::<Vec<_>>())
    }

    fn job_cells(&self) -> Vec<Vec<String>> {
        let titles = [
            "job",
            "predicted",
            "CPU time",
            "released",
            "response",
            "waiting",
            "turnaround",
            "result",
        ];
        let rows = self.jobs.iter().take(MAX_ROWS).map(|job| {
            let times = [
                Some(job.cpu_s),
                Some(job.release_s),
                job.response_s,
                job.waiting_s,
                job.turnaround_s,
            ]
            .map(seconds_or_dash);
            [&[shortened(&job.name, 60), job.known()][..], &times, &[job.result()]].concat()
        });
        [titles.map(str::to_owned).to_vec()].into_iter().chain(rows).collect()
    }
}

impl Comparison {
    pub fn to_html(&self) -> String {
        let titled = self.reports().zip(&self.stats).map(|(report, stats)| {
            (format!("{}: {}", stats.label, seconds(report.sum_completion_s)), &report.record)
        });
        let body = [
            pictures::stats(&self.stats),
            table(self.cells()),
            paragraphs(&self.remarks()),
            section(
                "Schedules",
                "The first run of each policy, with its sum of completion times.",
                &pictures::schedules(&titled.collect::<Vec<_>>()),
            ),
        ];
        page(&self.title(), &body.concat())
    }
}

fn page(title: &str, body: &str) -> String {
    let title = escaped(title);
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title>\n<style>{STYLE}</style>\n<h1>{title}</h1>\n{body}</html>\n"
    )
}

/// Nothing, if there is nothing to show.
fn section(title: &str, caption: &str, content: &str) -> String {
    if content.is_empty() {
        String::new()
    } else {
        format!("<h2>{title}</h2>\n<p>{}</p>\n{content}", escaped(caption))
    }
}

fn paragraphs(texts: &[String]) -> String {
    texts.iter().map(|text| format!("<p>{}</p>\n", escaped(text))).collect()
}

fn row(tag: &str, cells: &[String]) -> String {
    format!(
        "<tr>{}\n",
        cells.iter().map(|cell| format!("<{tag}>{}", escaped(cell))).collect::<String>()
    )
}

/// The first row holds the titles.
fn table(rows: Vec<Vec<String>>) -> String {
    let rows = rows
        .iter()
        .enumerate()
        .map(|(index, cells)| row(if index == 0 { "th" } else { "td" }, cells));
    format!("<div class=\"rows\"><table>\n{}</table></div>\n", rows.collect::<String>())
}
