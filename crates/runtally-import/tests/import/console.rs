//! What training scripts print.

use runtally_import::Options;

use crate::{Folder, each_reads_as, read};

#[tokio::test]
async fn names_and_values_are_found_among_other_output() {
    let noise =
        "Namespace(lr=0.1, batch_size=32, epochs=2, seed=1)\nLoaded 500 files, workers: 4\n";
    let lines = [
        "2026-01-05 10:00:00,123 INFO step=10 loss=0.5\nwarning: slow\n2026-01-05 10:00:01,456 INFO step=20 loss=0.25\n",
        "\x1b[32mstep: 10\x1b[0m, \x1b[1mloss\x1b[0m: 0.5\nstep: 20, loss: 0.25.\n",
        "iter 10: loss 0.5, time 41ms\niter 20: loss 0.25, time 40 ms\n",
        "| step 10/  20 | loss 5.0E-01 |\n| step 20/  20 | loss 2.5E-01 |\n",
        "Step [10/20]\nloss = tensor(0.5, device='cuda:0')\nStep [20/20]\nloss = 25%\n",
        "[10]\tloss:0.5\n[20]\tloss:0.25\n",
        "10:\tloss: 0.5\ttotal: 46ms\n20:\tloss: 0.25\ttotal: 50ms\n",
        "INFO: {\"step\": 10, \"loss\": 0.5}\nsaved\nINFO: {\"step\": 20, \"loss\": 0.25}\n",
        "-----\n| loss | 0.5 |\n| total_timesteps | 10 |\n-----\n| loss | 0.25 |\n| total_timesteps | 20 |\n",
        " 50%|##  | 10/20 [00:01<00:01, 9it/s, loss=0.7]\r 50%|##  | 10/20 [00:01<00:01, 9it/s, loss=0.5]\r100%|####| 20/20 [00:02<00:00, 9it/s, loss=0.25]\n",
    ];
    for printed in lines {
        let expected = "a: loss 10=0.5 20=0.25";
        each_reads_as(&[
            (printed, expected),
            (&format!("{noise}{printed}Done in 3 s\n"), expected),
        ])
        .await;
    }
}

#[tokio::test]
async fn a_name_keeps_its_words_and_a_last_result_the_last_step() {
    each_reads_as(&[
        (
            "Epoch 1/2, Train Loss: 0.5, Val Acc: 75.0%\nEpoch 2/2, Train Loss: nan, Val Acc: 87.5%\nFinished with test accuracy: 0.25\n",
            "a: Train Loss 1=0.5 2=NaN; Val Acc 1=0.75 2=0.875; test accuracy 2=0.25",
        ),
        ("loss=0.5\nloss=0.25\n", "a: loss 0=0.5 1=0.25"),
    ])
    .await;
}

#[tokio::test]
async fn printed_dictionaries_are_records() {
    let printed = "{'loss': 0.5, 'note': 'a, b', 'epoch': 0.5}\n 50%|#| 1/2 [00:01<00:01, 1.5s/it]\r\
        {'loss': '0.25', 'eval': {'f1': tensor(0.75, device='cuda:0')}, 'epoch': 1.0}\n";
    each_reads_as(&[(printed, "a: epoch 0=0.5 1=1.0; eval/f1 1=0.75; loss 0=0.5 1=0.25")]).await;
}

#[tokio::test]
async fn an_epoch_of_keras_has_the_last_state_of_its_bar() {
    let erase = "\x08".repeat(60);
    let printed = format!(
        "Epoch 1/2\n\r\x1b[1m1/4\x1b[0m ━━━━ 1s 9ms/step - loss: 0.9{erase}\r4/4 ━━━━ 0s 9ms/step - loss: 0.6{erase}\r\
         4/4 ━━━━ 1s 9ms/step - loss: 0.5 - val_loss: 0.75\n\nEpoch 1: val_loss improved from inf to 0.75, saving\n\
         Epoch 2/2\n4/4 - 0s - 9ms/step - loss: 0.25 - val_loss: 0.5\n2/2 [====] - 0s 3ms/step - loss: 7.0\n"
    );
    each_reads_as(&[(&printed, "a: loss 1=0.5 2=0.25; val_loss 1=0.75 2=0.5")]).await;
}

#[tokio::test]
async fn a_step_that_starts_again_each_epoch_hides_no_point() {
    let printed = "Epoch 1 Step 5 Loss 4.5\nEpoch 1 Step 9 Loss 3.5\nEpoch 2 Step 5 Loss 2.5\nEpoch 2 Step 9 Loss 1.5\n";
    each_reads_as(&[(printed, "a: Epoch 0=1.0 1=1.0 2=2.0 3=2.0; Loss 0=4.5 1=3.5 2=2.5 3=1.5")])
        .await;
    let mut options = Options::new();
    options.step_column = Some("x".into());
    assert_eq!(read("x=3 loss=1.5\nx=7 loss=0.5\n", options).await.unwrap(), "a: loss 3=1.5 7=0.5");
}

#[tokio::test]
async fn output_is_a_run_of_a_folder_only_where_there_is_no_better_log() {
    let printed = b"step=1 loss=0.5\nstep=2 loss=0.3\n";
    let folder = Folder::with([
        ("a/train.log", printed),
        ("a/pip.log", b"Collecting torch\nsize: 700\n"),
        ("b/train.log", printed),
        ("b/metrics.csv", b"step,loss\n1,0.51\n"),
    ]);
    assert_eq!(folder.read().await, "a: loss 1=0.5 2=0.3\nb: loss 1=0.51");
    assert!(read("Dear all,\nthe meeting is at 10, in room 4.\n", Options::new()).await.is_err());
}

#[tokio::test]
async fn a_position_without_a_name_is_the_step() {
    for line in [
        "Epoch: [3][ @/5005]\tloss # (0.9)",
        "01/05 10:00:00 - INFO - Epoch(train)  [3][@/500]  loss: #",
        "[3/5][@/1583]\tloss: #",
        "[3,   @] loss: #",
        "| epoch 3 |  @/ 2983 batches | loss #",
        "Train: 3 [ @/1251 ( 8%)]  loss: #",
    ] {
        let print = |step, value| line.replace('@', step).replace('#', value) + "\n";
        let read = read(print("10", "0.5") + &print("20", "0.25"), Options::new()).await.unwrap();
        assert_eq!(read.to_lowercase(), "a: epoch 10=3.0 20=3.0; loss 10=0.5 20=0.25", "{line}");
    }
}

#[tokio::test]
async fn a_number_is_read_whole_and_without_its_deviation() {
    each_reads_as(&[
        (
            "step 1,000 | loss 1e+01 | tps: 5,432\nstep 2,000 | loss 0.5 | tps: 1,000,001.5\n",
            "a: loss 1000=10.0 2000=0.5; tps 1000=5432.0 2000=1000001.5",
        ),
        ("[0]\trmse:0.5+0.01\n[1]\trmse:0.25±0.01\n", "a: rmse 0=0.5 1=0.25"),
        ("step=1, return=[0.5]\nstep=2, return=[1.5]\n", "a: return 1=0.5 2=1.5"),
        ("epoch 1 acc: 50/100 (50%)\nepoch 2 acc: 75/100 (75%)\n", "a: acc 1=0.5 2=0.75"),
        (
            "iter 10: loss 0.5\nstep 15: val loss 0.75\niter 20: loss 0.25\n",
            "a: loss 10=0.5 20=0.25; val loss 15=0.75",
        ),
    ])
    .await;
}

#[tokio::test]
async fn splits_and_folds_stay_apart() {
    each_reads_as(&[
        (
            "[Train] Epoch 1 loss: 0.5\n[Val] Epoch 1 loss: 0.75\n[Train] Epoch 2 loss: 0.25\n",
            "a: train loss 1=0.5 2=0.25; val loss 1=0.75",
        ),
        (
            "Epoch 1 | Train loss: 1.5, acc: 0.5 | Val loss: 2.5, acc: 0.25\n",
            "a: Train loss 1=1.5; Val loss 1=2.5; train acc 1=0.5; val acc 1=0.25",
        ),
        ("{'eval_loss': 0.5}\neval_loss = 0.25\n", "a: eval_loss 0=0.5 1=0.25"),
        (
            "Fold 1/2\nEpoch 1 loss: 0.5\nEpoch 2 loss: 0.25\nFold 2/2\nEpoch 1 loss: 0.75\n",
            "fold=1: loss 1=0.5 2=0.25\nfold=2: loss 1=0.75",
        ),
    ])
    .await;
}
