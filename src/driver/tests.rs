use std::time::Duration;

use super::*;
use crate::record::{Origin, Status};
use crate::settings::{Plan, Settings};
use crate::workload::Workload;

#[test]
fn a_foreground_batch_takes_jobs_until_it_is_closed() {
    let folder = tempfile::tempdir().unwrap();
    let job = |command: &str| {
        let text = format!("[{{command: '{command}', cwd: {:?}, timeout: 60}}]", folder.path());
        Workload::parse(&text).unwrap()
    };
    let first = job("until [ -e go ]; do sleep 0.01; done");
    let plan = Plan::new(&first, &Settings::default()).unwrap();
    let placement = Placement::new(&Resources::default()).unwrap();
    let record = Record::new(first, Origin::Run, plan, placement.cpus.clone());
    let mix = record.mix(None);
    let mut driver = Driver::foreground(Resources::default(), placement, None).unwrap();

    // The second job comes while the first runs, and the third when the batch has run dry.
    let inbox = driver.inbox();
    let batch = BatchId::default();
    let second = job("touch go").jobs;
    let third = job("exit 3").jobs;
    let feeder = Subscriber::new("feeder", Interest::Jobs, move |events| {
        let mut events = events.all();
        events.find(|event| matches!(event, Event::JobStarted(_)));
        inbox.send(Command::Add(batch, second));
        events.filter(|event| matches!(event, Event::JobEnded(_))).nth(1);
        std::thread::sleep(Duration::from_millis(20));
        inbox.send(Command::Add(batch, third));
        inbox.send(Command::Close(batch));
        Ok(())
    });
    driver.subscribe(feeder).unwrap();
    let outcomes = driver.run(record, mix).record.outcomes;
    let statuses: Vec<Status> = outcomes.iter().map(|outcome| outcome.status).collect();
    assert_eq!(statuses, [Status::Succeeded, Status::Succeeded, Status::Failed]);
}
