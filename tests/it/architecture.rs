//! The shape of the source: which module may import which.
//!
//! It reads the paths written in `src/`, and leaves out comments and unit tests.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// From the bottom up. A module may import only those in earlier rows.
const LAYERS: &[&[&str]] = &[
    &["setting"],
    // The crate's root, for `crate::SettingError`.
    &["lib"],
    &["market", "stats"],
    &["model", "sample"],
    &["risk"],
    &["view"],
    &["engine"],
    &["backoff", "input", "past", "reason", "tls", "wall"],
    &["nats"],
    &["config"],
    &["logging"],
    &["demo", "feed", "notify", "replay", "web"],
    &["accounts"],
    &["store"],
    &["cluster"],
    &["daemon"],
    &["cli", "fuzzing"],
];

const ENGINE_FILE: &str = "engine/mod.rs";

/// A module's path from the crate's root, such as `["feed", "venue"]`.
type Module = Vec<String>;

/// The code of each file, by its path in `src/`.
struct Source(BTreeMap<String, String>);

impl Source {
    fn read() -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let (mut files, mut folders) = (Vec::new(), vec![root.clone()]);
        while let Some(folder) = folders.pop() {
            for entry in folder.read_dir().unwrap() {
                let path = entry.unwrap().path();
                if path.is_dir() {
                    folders.push(path);
                } else if path.extension().is_some_and(|ending| ending == "rs") {
                    let name = path.strip_prefix(&root).unwrap().to_str().unwrap();
                    files.push((name.to_owned(), std::fs::read_to_string(&path).unwrap()));
                }
            }
        }
        Self::of(files)
    }

    fn of(files: impl IntoIterator<Item = (impl Into<String>, impl AsRef<str>)>) -> Self {
        let is_test = |part: &String| part == "tests" || part == "testing";
        let files = files.into_iter();
        let files = files.map(|(file, text)| (file.into(), code(text.as_ref())));
        let kept = files.filter(|(file, _)| file != "main.rs" && !module(file).iter().any(is_test));
        Self(kept.collect())
    }

    /// Each module with every other one that it names.
    fn imports(&self) -> BTreeSet<(Module, Module)> {
        let modules: BTreeSet<Module> = self.0.keys().map(|file| module(file)).collect();
        let mut imports = BTreeSet::new();
        for (file, code) in &self.0 {
            let from = module(file);
            for path in paths(code) {
                let to = resolve(&from, &path, &modules);
                if to != from {
                    imports.insert((from.clone(), to));
                }
            }
        }
        imports
    }

    fn upward_imports(&self) -> Vec<String> {
        let top = |module: &Module| module.first().cloned().unwrap_or("lib".into());
        let layer = |name: &str| LAYERS.iter().position(|layer| layer.contains(&name));
        let mut faults = Vec::new();
        for file in self.0.keys() {
            if layer(&top(&module(file))).is_none() {
                faults.push(fault(file, "is in none of the LAYERS"));
            }
        }
        for (from, to) in self.imports() {
            let (own, other) = (top(&from), top(&to));
            if own != other && layer(&other) >= layer(&own) {
                let problem = format!("imports {other}, which is not below it");
                faults.push(fault(&from.join("/"), &problem));
            }
        }
        faults
    }

    /// Among the members of each folder, a subfolder counts as one. Files may import each other in
    /// a circle, but no circle may pass through a subfolder.
    fn circles(&self) -> Vec<String> {
        let mut graph: BTreeMap<Module, BTreeSet<Module>> = BTreeMap::new();
        for (from, to) in self.imports() {
            let shared = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
            // The last part tells a folder's own `mod.rs` from the folder seen from outside.
            let member = |module: &Module| {
                let last = module.get(shared).cloned().unwrap_or("mod.rs".into());
                [&module[..shared], &[last]].concat()
            };
            graph.entry(member(&from)).or_default().insert(member(&to));
        }
        let mut faults = Vec::new();
        for member in graph.keys() {
            let folder = member.join("/") + "/";
            if self.0.keys().any(|file| file.starts_with(&folder))
                && let Some(circle) = way_back(&graph, member)
            {
                let problem = format!("is in a circle of imports: {}", circle.join(" -> "));
                faults.push(fault(&member.join("/"), &problem));
            }
        }
        faults
    }

    fn stray_engine_methods(&self) -> Vec<String> {
        let extends_engine = |line: &str| {
            let header = line.trim().strip_prefix("impl ").unwrap_or_default();
            let mut words = header.split([' ', '{']);
            let name = words.next().unwrap_or_default();
            name.rsplit("::").next() == Some("Engine")
        };
        let files = self.0.iter();
        files
            .filter(|(file, code)| *file != ENGINE_FILE && code.lines().any(extends_engine))
            .map(|(file, _)| fault(file, "has an `impl Engine`"))
            .collect()
    }

    fn faults(&self) -> Vec<String> {
        let mut faults = self.upward_imports();
        faults.extend(self.circles());
        faults.extend(self.stray_engine_methods());
        faults
    }
}

/// `place` is a file or folder in `src/`.
fn fault(place: &str, problem: &str) -> String {
    format!("{place} {problem}")
}

/// A file's text without its comments and its closing module of tests.
fn code(text: &str) -> String {
    let text = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let lines = text.lines().filter(|line| !line.trim().starts_with("//"));
    let lines = lines.map(|line| line.split(" // ").next().unwrap());
    // A visibility names a module without importing it.
    Vec::from_iter(lines).join("\n").replace("pub(in ", "in_")
}

fn module(file: &str) -> Module {
    let parts = file.trim_end_matches(".rs").split('/');
    let named = parts.filter(|part| !["mod", "lib"].contains(part));
    named.map(String::from).collect()
}

/// Every path of two or more words, with groups such as `a::{b, c::d}` spelt out.
fn paths(code: &str) -> Vec<Vec<&str>> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let (mut found, mut path, mut rest) = (Vec::new(), Vec::new(), code);
    // For each open group, the path that leads to it.
    let mut groups: Vec<Vec<&str>> = Vec::new();
    while !rest.is_empty() {
        let (word, after) = rest.split_at(rest.find(|c| !is_word(c)).unwrap_or(rest.len()));
        if !word.is_empty() {
            path.push(word);
        }
        if let Some(inside) = after.strip_prefix("::{") {
            groups.push(path.clone());
            rest = inside;
        } else if let Some(more) = after.strip_prefix("::") {
            rest = more;
        } else {
            if path.len() > groups.last().map_or(1, Vec::len) {
                found.push(path);
            }
            let mut marks = after.chars();
            if marks.next() == Some('}') {
                groups.pop();
            }
            path = groups.last().cloned().unwrap_or_default();
            rest = marks.as_str();
        }
    }
    found
}

/// The module that a path written in `from` leads to. It is `from` for a path into another crate.
fn resolve(from: &Module, path: &[&str], modules: &BTreeSet<Module>) -> Module {
    let mut at = from.clone();
    for &word in path {
        match word {
            "crate" => at.clear(),
            "super" => drop(at.pop()),
            "self" => {}
            _ if modules.contains(&[&at[..], &[word.into()]].concat()) => at.push(word.into()),
            _ => break,
        }
    }
    at
}

/// The names along a shortest way from `start` back to itself.
fn way_back(graph: &BTreeMap<Module, BTreeSet<Module>>, start: &Module) -> Option<Vec<String>> {
    let mut ways = std::collections::VecDeque::from([vec![start]]);
    let mut seen = BTreeSet::new();
    while let Some(way) = ways.pop_front() {
        for next in graph.get(way[way.len() - 1]).into_iter().flatten() {
            let longer = [&way[..], &[next]].concat();
            if next == start {
                return Some(longer.iter().flat_map(|one| one.last()).cloned().collect());
            }
            if seen.insert(next) {
                ways.push_back(longer);
            }
        }
    }
    None
}

#[test]
fn the_source_has_its_layers_no_circle_across_folders_and_one_impl_engine() {
    let source = Source::read();
    assert!(source.0[ENGINE_FILE].contains("impl Engine {"));
    let known = (module("daemon/mod.rs"), module("config/mod.rs"));
    assert!(source.imports().contains(&known));

    let faults = source.faults();
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn each_kind_of_fault_is_found() {
    let sound = [
        ("engine/mod.rs", "use clock::Clock; impl Engine {}"),
        ("engine/clock.rs", "use super::{Engine, rules::Rule};"),
        ("engine/rules/mod.rs", "use crate::{risk::Zone, view};"),
        ("risk/mod.rs", "// use crate::engine::Engine;"),
        ("risk/tests.rs", "use crate::engine::Engine;"),
        ("view/mod.rs", "pub(in crate::engine) struct Page;"),
    ];
    let faults =
        |changed: &[(&str, &str)]| Source::of(sound.iter().chain(changed).copied()).faults();
    assert_eq!(faults(&[]), [""; 0]);
    for (file, text, expected) in [
        (
            "risk/mod.rs",
            "use crate::{\n    stats::{self, Law},\n    view::Page,\n};",
            "risk imports view, which is not below it",
        ),
        (
            "risk/tails.rs",
            "fn f() { super::super::view::draw() }",
            "risk/tails imports view, which is not below it",
        ),
        (
            "engine/rules/build.rs",
            "use crate::engine::Engine;",
            "engine/rules is in a circle of imports: rules -> mod.rs -> clock -> rules",
        ),
        (
            "engine/grid.rs",
            "impl super::Engine {\n}",
            "engine/grid.rs has an `impl Engine`",
        ),
        ("extra.rs", "", "extra.rs is in none of the LAYERS"),
    ] {
        let found = faults(&[(file, text)]);
        assert!(found.iter().any(|one| one == expected), "{found:?}");
    }
}
