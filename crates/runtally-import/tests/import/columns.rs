//! Which column is the step, which tells runs apart, and which are no metrics.

use runtally_import::{ErrorKind, Options};

use crate::{Folder, each_reads_as, read};

#[tokio::test]
async fn the_step_is_found_by_its_name_and_its_behaviour() {
    let found = "a: loss 10=0.5 20=0.25";
    each_reads_as(&[
        ("loss,trainer/global_step\n0.5,10\n0.25,20\n", found),
        ("total_steps,numUpdates,loss\n90,10,0.5\n90,20,0.25\n", found),
        ("round,env_steps,loss\n1,10,0.5\n2,20,0.25\n", found),
        ("{\"n_iter\": 10, \"loss\": 0.5}\n{\"n_iter\": 20, \"loss\": 0.25}\n", found),
        (
            "step,global_step,loss\n9,10,0.5\n3,20,0.25\n",
            found.replace("0.25", "0.25; step 10=9.0 20=3.0").as_str(),
        ),
        (
            "epoch,batches,loss\n1,10,0.5\n1,20,0.25\n",
            "a: epoch 10=1.0 20=1.0; loss 10=0.5 20=0.25",
        ),
        ("Schritt,loss\n5,3\n10,2\n15,1\n", "a: loss 5=3.0 10=2.0 15=1.0"),
        // The length of an episode is no counter.
        ("episode,steps\n1,30\n2,12\n3,40\n", "a: steps 1=30.0 2=12.0 3=40.0"),
        (
            "epoch,iter,x\n1,5,1\n1,9,2\n2,5,3\n",
            "a: epoch 0=1.0 1=1.0 2=2.0; iter 0=5.0 1=9.0 2=5.0; x 0=1.0 1=2.0 2=3.0",
        ),
        ("step,loss\n-1,9\n0,1\n", "a: loss 0=1.0; loss (negative steps) 1=9.0"),
    ])
    .await;
}

#[tokio::test]
async fn two_likely_steps_are_refused_until_one_is_named() {
    let (file, mut options) =
        ("env_steps,grad_steps,loss\n100,1,0.5\n200,2,0.25\n", Options::new());
    let refused = read(file, Options::new()).await.unwrap_err();
    assert!(
        refused.kind() == ErrorKind::Ambiguous && refused.to_string().contains("--step-column")
    );
    options.step_column = Some("grad_steps".into());
    assert_eq!(
        read(file, options).await.unwrap(),
        "a: env_steps 1=100.0 2=200.0; loss 1=0.5 2=0.25"
    );
}

#[tokio::test]
async fn clocks_and_ids_are_no_metrics_but_durations_are() {
    let file = "step,time,pid,loss\n1,31.5,7,0.5\n2,62.1,7,0.25\n";
    each_reads_as(&[
        (file, "a: loss 1=0.5 2=0.25"),
        ("step,time\n1,0.3\n2,0.2\n", "a: time 1=0.3 2=0.2"),
        (
            "{\"step\": 1, \"elapsed\": 1, \"x\": 1}\n{\"step\": 2, \"elapsed\": 2, \"x\": 2}\n",
            "a: x 1=1.0 2=2.0",
        ),
    ])
    .await;
    let mut options = Options::new();
    options.keep = vec!["time".into()];
    assert_eq!(read(file, options).await.unwrap(), "a: loss 1=0.5 2=0.25; time 1=31.5 2=62.1");
}

#[tokio::test]
async fn numbers_are_read_as_they_were_printed() {
    let expected = "a: acc 1=0.75 2=0.875; loss 1=0.5 2=0.25";
    each_reads_as(&[
        ("Epoch,loss,acc\n1/2,\"tensor(0.5, device='cuda:0')\",75%\n2/2,np.float32(0.25),87.5%\n", expected),
        ("{\"epoch\": \"1/2\", \"loss\": \"tensor(0.5)\", \"acc\": \"75%\"}\n{\"epoch\": \"2/2\", \"loss\": 0.25, \"acc\": \"87.5%\"}\n", expected),
        ("step,epoch,x\n5,1/3,1\n", "a: epoch 5=1.0; x 5=1.0"),
    ])
    .await;
}

async fn table(content: &str) -> String {
    Folder::with([("t.csv", content.as_bytes())]).read().await
}

#[tokio::test]
async fn a_table_of_several_runs_is_divided_and_their_settings_are_parameters() {
    let cases = [
        (
            "run,lr,step,loss\nx,0.1,1,4\ny,0.2,1,3\nx,0.1,2,2\n",
            "x: loss 1=4.0 2=2.0 {'lr': 0.1}\ny: loss 1=3.0 {'lr': 0.2}",
        ),
        (
            "seed,epoch,acc\n1,0,0.5\n1,1,0.5\n2,0,0.25\n2,1,0.25\n",
            "seed=1: acc 0=0.5 1=0.5 {'seed': 1}\nseed=2: acc 0=0.25 1=0.25 {'seed': 2}",
        ),
        (
            "model,layers,f1\nvit,12,0.5\ncnn,3,0.25\n",
            "cnn: f1 0=0.25 {'layers': 3, 'model': 'cnn'}\nvit: f1 0=0.5 {'layers': 12, 'model': 'vit'}",
        ),
        (
            "Name,State,Runtime,opt,lr,val/x\nq,finished,61,sgd,0.1,2\n",
            "q: val/x 0=2.0 {'lr': 0.1, 'opt': 'sgd'}",
        ),
        (
            "number,value,params_n,state\n0,0.5,4,COMPLETE\n1,,8,FAIL\n",
            "t-0: value 0=0.5 {'n': 4}\nt-1:  {'n': 8}",
        ),
        ("param_C,mean_test_score\n1,0.5\n", "t-0: mean_test_score 0=0.5 {'C': 1}"),
        (
            "run_id,metrics.mae,params.k,tags.mlflow.runName\nab,0.5,3,first\n",
            "first: mae 0=0.5 {'k': 3}",
        ),
    ];
    for (file, expected) in cases {
        assert_eq!(table(file).await, expected, "{file}");
    }
    let lines = b"{\"trial\": \"x\", \"step\": 1, \"loss\": 1}\n{\"trial\": \"y\", \"step\": 1, \"loss\": 2}\n";
    assert_eq!(Folder::with([("t.jsonl", lines)]).read().await, "x: loss 1=1.0\ny: loss 1=2.0");
}

#[tokio::test]
async fn a_second_run_is_found_however_late_it_begins() {
    let first: Vec<_> = (0..3000).map(|step| format!("x,{step},1\n")).collect();
    let read = table(&format!("run,step,loss\n{}y,0,2\n", first.concat())).await;
    assert!(read.starts_with("x: loss 0=1.0 1=1.0") && read.ends_with("2999=1.0\ny: loss 0=2.0"));
}

#[tokio::test]
async fn what_only_looks_like_several_runs_is_one() {
    let cases = [
        ("run,step,loss\nx,1,2\nx,2,1\n", "t: loss 1=2.0 2=1.0"),
        ("step,name,loss\n1,ckpt-1,2\n2,ckpt-2,1\n", "t: loss 1=2.0 2=1.0"),
        (
            "step,lr,loss\n1,0.2,4\n2,0.2,3\n2,0.1,2\n3,0.1,1\n",
            "t: loss 1=4.0 2=3.0 2=2.0 3=1.0; lr 1=0.2 2=0.2 2=0.1 3=0.1",
        ),
        ("lr,loss\n0.1,2\n0.2,1\n", "t: loss 0=2.0 1=1.0; lr 0=0.1 1=0.2"),
    ];
    for (file, expected) in cases {
        assert_eq!(table(file).await, expected, "{file}");
    }
}

#[tokio::test]
async fn options_say_how_a_table_divides() {
    let (folder, mut options) =
        (Folder::with([("t.csv", b"run,gpu,step,x\na,k,1,1\nb,k,2,2\n")]), Options::new());
    options.run_column = Some("gpu".into());
    assert_eq!(folder.read_with(options.clone()).await.unwrap(), "k: x 1=1.0 2=2.0 {'gpu': 'k'}");
    (options.run_column, options.one_run) = (None, true);
    assert_eq!(folder.read_with(options).await.unwrap(), "t: x 1=1.0 2=2.0");
}

#[tokio::test]
async fn a_word_among_the_numbers_of_several_runs_is_a_bad_row() {
    let refused =
        read("run,step,loss\nx,1,1\ny,1,2\ny,2,oops\n", Options::new()).await.unwrap_err();
    assert!(
        refused.kind() == ErrorKind::BadRow && refused.to_string().contains("line 4"),
        "{refused}"
    );
}

#[tokio::test]
async fn rows_of_different_splits_or_categories_make_different_series() {
    each_reads_as(&[
        (
            "epoch,phase,loss\n1,train,0.5\n1,val,0.75\n2,train,0.25\n",
            "a: train/loss 1=0.5 2=0.25; val/loss 1=0.75",
        ),
        ("step,mode,loss,acc\n1,train,0.5,\n1,val,,0.75\n", "a: acc 1=0.75; loss 1=0.5"),
        (
            "agent,episode,reward\ndqn,1,0.5\ndqn,2,1.5\nppo,1,2.5\nppo,2,3.5\n",
            "dqn: reward 1=0.5 2=1.5\nppo: reward 1=2.5 2=3.5",
        ),
        ("epoch,variable,value\n1,loss,0.5\n1,acc,0.75\n", "a: acc 1=0.75; loss 1=0.5"),
    ])
    .await;
}

#[tokio::test]
async fn a_grid_of_settings_and_a_table_of_dictionaries_have_a_run_in_each_row() {
    let grid = b"lr,wd,acc\n0.1,0,0.5\n0.2,0,0.25\n0.3,1,0.75\n";
    assert_eq!(Folder::with([("g.csv", grid)]).read().await.lines().count(), 3);
    let table = b",summary,config,name\n0,\"{'loss': 0.5, '_step': 9}\",{'lr': 0.1},x\n";
    assert_eq!(Folder::with([("g.csv", table)]).read().await, "x: loss 0=0.5 {'lr': 0.1}");
}

#[tokio::test]
async fn a_timer_that_was_logged_under_a_heading_stays_a_metric() {
    each_reads_as(&[("step,timers/total_time\n0,1\n1,2\n", "a: timers/total_time 0=1.0 1=2.0")])
        .await;
}
