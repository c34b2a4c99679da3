"""Small seeded models of `transformers`, for the slow tests. PyTorch is imported only when one is written."""

import json

TOWER = {"hidden_size": 32, "intermediate_size": 64, "num_hidden_layers": 4, "num_attention_heads": 2}
VISION = TOWER | {"image_size": 32, "patch_size": 8}
WORDS = ["[PAD]", "[UNK]", "a", "photo", "of", "c0", "c1", "c2", "stripes", "."]


def write_model(folder, kind, **saving):
    """The ViT is a classifier, whose checkpoint has no pooler. The ResNet's images are cropped to their middle."""
    import torch
    import transformers as hf

    torch.manual_seed(0)
    processor = {"image_processor_type": "ViTImageProcessor", "size": {"height": 32, "width": 32}}
    if kind == "vit":
        model = hf.ViTForImageClassification(hf.ViTConfig(**VISION))
    elif kind == "mae":
        model = hf.ViTMAEModel(hf.ViTMAEConfig(**VISION, initializer_range=0.5))
    elif kind == "resnet":
        model = hf.ResNetForImageClassification(hf.ResNetConfig(hidden_sizes=[8, 16, 24, 48], depths=[1] * 4))
        processor = {"image_processor_type": "ConvNextImageProcessor", "size": {"shortest_edge": 64}}
    elif kind == "grey":
        model = hf.ViTModel(hf.ViTConfig(**VISION, num_channels=1))
        processor |= {"image_mean": [0.5], "image_std": [0.5], "do_convert_rgb": True}
    elif kind == "uncropped":
        model = hf.Dinov2Model(hf.Dinov2Config(**VISION, use_swiglu_ffn=True))
        processor = {
            "image_processor_type": "BitImageProcessor",
            "size": {"shortest_edge": 64},
            "do_center_crop": False,
        }
    elif kind == "pvt":
        sizes = {"hidden_sizes": [8, 16, 24, 48], "depths": [1] * 4, "num_attention_heads": [1] * 4}
        model = hf.PvtModel(hf.PvtConfig(image_size=64, **sizes))
        processor["size"] = {"height": 64, "width": 64}
    elif kind == "clip classifier":
        model = hf.CLIPForImageClassification(hf.CLIPConfig(text_config=TOWER, vision_config=VISION))
    elif kind == "bert":
        model = hf.BertModel(hf.BertConfig(**TOWER, vocab_size=len(WORDS)))
    else:
        text = TOWER | {"vocab_size": len(WORDS), "max_position_embeddings": 12}
        config = {"siglip": hf.SiglipConfig, "clip": hf.CLIPConfig}[kind]
        model = hf.AutoModel.from_config(config(text_config=text, vision_config=VISION))
        _tokenizer().save_pretrained(folder)
    model.save_pretrained(folder, **saving)
    (folder / "preprocessor_config.json").write_text(json.dumps(processor))
    return folder


def _tokenizer():
    from tokenizers import Tokenizer, models, pre_tokenizers
    from transformers import PreTrainedTokenizerFast

    words = Tokenizer(models.WordLevel({word: number for number, word in enumerate(WORDS)}, "[UNK]"))
    words.pre_tokenizer = pre_tokenizers.Whitespace()
    return PreTrainedTokenizerFast(tokenizer_object=words, pad_token="[PAD]")
