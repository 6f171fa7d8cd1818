_target_: sorilab.frontends.Wav2Vec2
checkpoint: facebook/wav2vec2-base-960h # or XLS-R, HuBERT or WavLM; or a folder
layers: null # as [4,5,6]; by default, three that suit the task
sample_rate: 16000
hop_ms: 20 # or a multiple
dimensions: null # project to this many; by default, as many as suit the model
projection: auto # lda for words and pca for speakers
