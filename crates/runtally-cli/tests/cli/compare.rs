use serde_json::json;

use crate::Sandbox;

const SCRIPT: &str = "<script>document.title='owned'</script>";

fn sweep() -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, lr, points) in
        [(SCRIPT, 1, "0:4 2:2"), ("=1+1", 1, "0:2 1:NaN 2:4"), ("c", 2, "2:1")]
    {
        let id = sandbox.ok(&format!("run create --name `{name}` --param lr={lr} --param same=1"));
        sandbox.ok(&format!("run start {id}"));
        let points = points.split(' ').map(|point| point.split_once(':').unwrap());
        let lines: Vec<_> = points
            .map(|(step, loss)| format!("{{\"step\": {step}, \"loss\": {loss}}}\n"))
            .collect();
        sandbox.feed(&format!("run log {id}"), lines.concat()).ok();
    }
    sandbox
}

#[test]
fn the_aligned_table_is_exported_with_names_as_text() {
    let sandbox = sweep();
    for extension in ["csv", "svg", "html", "arrow", "json"] {
        sandbox.ok(&format!("compare --metric loss --fill linear --out out.{extension}"));
    }
    assert_eq!(
        sandbox.read("out.csv"),
        format!("step,{SCRIPT},'=1+1,c\n0,4,2,\n1,3,NaN,\n2,2,4,1\n")
    );
    for page in ["out.svg", "out.html"].map(|name| sandbox.read(name)) {
        assert!(!page.contains(SCRIPT) && page.contains("&lt;script&gt;"));
    }
    let arrow = arrow_ipc::reader::FileReader::try_new(
        std::fs::File::open(sandbox.path("out.arrow")).unwrap(),
        None,
    );
    let batch = arrow.unwrap().next().unwrap().unwrap();
    assert_eq!((batch.num_rows(), batch.column_by_name("c").unwrap().null_count()), (3, 2));
    sandbox.run("compare --metric loss --out out.xlsx").fails(2, "--out takes");
}

#[test]
fn groups_have_statistics_over_their_finite_cells() {
    let group = &sweep().json("compare --metric loss --group-by lr")[0]["groups"][0];
    assert_eq!(
        json!([group["label"], group["count"], group["mean"]]),
        json!(["lr=1", [2, 1, 2], [3.0, 3.0, 3.0]])
    );
}

#[test]
fn an_empty_list_names_the_fields_that_no_run_has() {
    let sandbox = sweep();
    let notes = |filter| {
        let output = sandbox.command("run list --filter").arg(filter).output().unwrap();
        String::from_utf8(output.stderr).unwrap()
    };
    let misspelt = notes("metrics.los < 9 AND params.lr = 1");
    assert!(misspelt.contains("no run has metrics.los") && !misspelt.contains("lr"), "{misspelt}");
    assert_eq!(notes("metrics.loss > 99"), "");
}

#[test]
fn the_list_fits_the_terminal_and_shows_what_differs() {
    let sandbox = sweep();
    let output = sandbox
        .command("run list --order-by metrics.loss --desc")
        .env("COLUMNS", "70")
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(text.lines().all(|line| line.chars().count() <= 70), "{text}");
    assert!(
        text.contains(" lr")
            && !text.contains("same")
            && text.lines().nth(1).unwrap().contains("=1+1"),
        "{text}"
    );
    assert_eq!(sandbox.json("run diff c =1+1")["params"], json!({"lr": {"a": 2, "b": 1}}));
    sandbox.run(&format!("run list --filter {}", "(".repeat(10_000))).fails(2, "nested more than");
}

#[test]
fn every_view_of_extreme_values_works() {
    for values in
        [&["NaN", "NaN"][..], &["0"], &["-1.7e308", "1.7e308", "Infinity"], &["5e-324", "1e-323"]]
    {
        let sandbox = Sandbox::new();
        sandbox.active_run(
            "a",
            &values
                .iter()
                .map(|value| format!("{{\"loss\": {value}}}\n"))
                .collect::<Vec<_>>()
                .concat(),
        );
        for options in
            ["", "--log-y --smooth 0.5 --axis wall", "--grid 5 --out a.html", "--out a.svg --log-y"]
        {
            assert!(sandbox.ok(&format!("compare {options}")).contains("NON-FINITE"));
        }
        assert!(!sandbox.read("a.svg").replace("marks NaN, infinity", "").contains("NaN"));
        assert_eq!(sandbox.json("metrics a loss --max-points 1").as_array().unwrap().len(), 1);
    }
}

/// Hovers, hides the second run, hovers again, and leaves what it saw in the page.
const PROBE: &str = r#"<script>
const hover = () => {
  const box = document.querySelector(".area").getBoundingClientRect();
  document.querySelector("figure").dispatchEvent(new PointerEvent("pointermove", {clientX: box.right, clientY: box.top}));
  return [...document.querySelectorAll(".key")].map((key) => key.textContent.slice(0, 4) + ":" + key.nextSibling.textContent).join();
};
const before = hover();
document.querySelectorAll("button")[1].click();
const shown = [...document.querySelectorAll("g[data-key]")].filter((line) => getComputedStyle(line).display != "none");
document.body.textContent = [before, hover(), shown.length, document.title].join("|");
</script>"#;

#[test]
#[ignore = "needs Chromium"]
fn the_page_works_in_a_browser() {
    let sandbox = sweep();
    sandbox.ok("compare --out page.html");
    sandbox.write("page.html", sandbox.read("page.html").replace("</body>", PROBE));
    let mut browser = std::process::Command::new(
        std::env::var_os("CHROMIUM").unwrap_or_else(|| "chromium".into()),
    );
    browser.args([
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--dump-dom",
    ]);
    browser
        .arg("--host-resolver-rules=MAP * ~NOTFOUND")
        .arg(format!("--user-data-dir={}", sandbox.path("profile").display()));
    let dom =
        String::from_utf8(browser.arg(sandbox.path("page.html")).output().unwrap().stdout).unwrap();
    assert!(dom.contains("=1+1:4,&lt;scr:2,c:1|&lt;scr:2,c:1|2|Comparison of 3 runs"), "{dom}");
}

#[test]
fn a_whole_number_is_the_same_as_a_float_of_its_value() {
    let sandbox = Sandbox::new();
    let [a, b] = [
        r#"lr=1 list=[2,{"x":3}] big=9007199254740993 text=1 zero=0.0"#,
        r#"lr=1.0 list=[2.0,{"x":3.0}] big=9007199254740992.0 text="1" zero=-0.0"#,
    ]
    .map(|params| sandbox.ok(&format!("run create --param {}", params.replace(' ', " --param "))));
    let differing = sandbox.json(&format!("run diff {a} {b}"))["params"].take();
    assert!(differing.as_object().unwrap().keys().eq(["big", "text"]), "{differing}");

    assert!(sandbox.ok(&format!("run diff {a} {b}")).ends_with(r#" "1""#));
    sandbox.ok(&format!("run param {a} lr=1.0"));
    sandbox.run(&format!("run param {a} big=9007199254740992.0")).fails(1, "has the parameter");

    for run in [a, b] {
        sandbox.ok(&format!("run start {run}"));
        sandbox.feed(&format!("run log {run}"), r#"{"loss": 1}"#).ok();
    }
    let groups = sandbox.json("compare --metric loss --group-by list")[0]["groups"].take();
    assert_eq!(groups.as_array().unwrap().len(), 1, "{groups}");
}
