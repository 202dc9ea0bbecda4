//! Help, completions, the manual page and the docs.

use std::fs;

use crate::sandbox::*;

#[test]
fn help_opens_with_examples() {
    assert!(
        Sandbox::new()
            .sh("soonest --help")
            .exits(0)
            .stdout
            .starts_with("Examples:\n  soonest each")
    );
}

#[test]
fn bash_completes_commands_and_policies() {
    let complete = |words: &str, last: &str| {
        let call = format!(
            "COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); _soonest soonest {last}; echo ${{COMPREPLY[@]}}"
        );
        Sandbox::new().sh(&format!("eval \"$(soonest completions bash)\"; {call}")).exits(0).stdout
    };
    assert_eq!(complete("soonest sim", "sim soonest"), "simulate\n");
    assert_eq!(complete("soonest run --policy sw", "sw --policy"), "switch switch-rtc\n");
}

#[test]
fn the_manual_page_and_the_reference_name_every_command_and_option() {
    let sandbox = Sandbox::new();
    let page = sandbox.sh("soonest man").exits(0).stdout.replace("\\-", "-");
    let read = |page| fs::read_to_string(project_file(page)).unwrap();
    let reference = read("docs/commands.md") + &read("docs/each.md");
    let commands = sandbox
        .sh("soonest -h | sed -n '/^Commands:/,/^$/s/^  \\([a-z]\\+\\) .*/\\1/p' | grep -vx help")
        .stdout;
    assert!(commands.lines().count() > 20);
    for command in commands.lines() {
        assert_says(&page, &format!("SOONEST {}", command.to_uppercase()));
        assert_says(&reference, &format!("`{command}"));
        let options = sandbox
            .sh(&format!("soonest {command} -h | grep -oP '^  (-., |    )\\K--[a-z-]+'"))
            .stdout;
        for option in options.lines().filter(|&option| !["--help", "--version"].contains(&option)) {
            assert_says(&page, option);
            assert_says(&reference, option);
        }
    }
}

#[test]
#[ignore = "takes a minute"]
fn the_labs_commands_work() {
    let mut labs: Vec<_> = fs::read_dir(project_file("docs/labs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    labs.retain(|path| path.extension().is_some_and(|ending| ending == "md"));
    labs.sort();
    let sandbox = Sandbox::new();
    sandbox
        .sh(&format!("cp -r {} .", ["workloads", "examples", "docs"].map(project_file).join(" ")))
        .exits(0);
    let mut blocks = 0;
    for lab in labs {
        for block in fs::read_to_string(lab).unwrap().split("```sh\n").skip(1) {
            sandbox
                .sh(&format!("set -eo pipefail\n{}", block.split("```").next().unwrap()))
                .exits(0);
            blocks += 1;
        }
    }
    assert!(blocks >= 8);
    sandbox.assert_empty();
}
