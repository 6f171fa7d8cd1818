_target_: sorilab.frontends.Whisper
checkpoint: openai/whisper-base # another size on Hugging Face, or a folder
layers: null # as [4,5,6]; by default, three that suit the task
int8: false # compute in eight bits, which is quicker on a CPU
sample_rate: 16000
hop_ms: 20 # or a multiple
dimensions: null # project to this many; by default, as many as suit the model
projection: auto # lda for words and pca for speakers
